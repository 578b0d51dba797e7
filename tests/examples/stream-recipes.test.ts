// The recipes on streams, recording and sockets, taken from their pages and given what they presume.
// file-recipes.test.ts has those that play files.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { countingSignal, now } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { script } from '../support/processes.js';
import { recipeIn } from '../support/recipes.js';
import { Room, ROOMY, STEREO, wav, whole } from '../support/room.js';

/** What the recipes leave to the reader's own program. */
const SPEAK = 'const speak = (ms) => new Int16Array(24 * ms).fill(1000);';

async function follow(page, words, { before = '', after = '', hasPlayer = true, input } = {}) {
  const room = new Room({ mic: true });
  room.write('hello.wav', wav(STEREO, countingSignal(4800)));
  if (hasPlayer) await room.startPlayer(...ROOMY);
  const code = [SPEAK, `process.chdir('${room.dir}');`, before, recipeIn(page, words), after];
  const { stdout } = await room.succeed(script(code.join('\n')), { input });
  return { room, stdout, soundedMs: room.audible.length / 48 };
}

describeWith(['the software card', 'espeak-ng'], 'the recipe', () => {
  test("that plays, on the README's first screen", async () => {
    const { room } = await follow('README.md', 'hello.wav');
    expect(room.judge()).toEqual(whole(4800));
  });

  test('for the two commands, in the README', async () => {
    const [player, producer] = recipeIn('README.md', 'npx wavepiped')
      .replace(/npx | +#.*/g, '')
      .split('\n');
    const room = new Room();
    await room.startPlayer(...player.split(' ').slice(1));
    await room.shell(producer);
    expect(room.audible.length).toBeGreaterThan(48 * 250);
  });

  test('for WaveOut, in the README', async () => {
    const { room } = await follow('README.md', 'WaveOut.open', { hasPlayer: false });
    // The tone is zero once in every 48 frames.
    expect(room.audible).toHaveLength((12 * 4800 * 47) / 48);
  });

  test('for an output of its own', async () => {
    const { room } = await follow('docs/shared-player.md', 'copy.wav');
    expect(room.judge()).toEqual(whole(4800));
    expect(readFileSync(room.path('copy.wav')).subarray(-4 * 4800)).toEqual(countingSignal(4800));
  });

  test('for a television, with the card in its place', async () => {
    const [, ...flags] = recipeIn('docs/devices.md', 'hdmi').trim().split(' ');
    const room = new Room();
    await room.startPlayer(...flags.map((flag) => flag.replace('hdmi', 'default')), ...ROOMY);
    const player = await room.connect();
    await once(player.createStream({ format: STEREO }).end(countingSignal(4800)), 'finish');
    expect(now() - room.audible.at(-1).ms).toBeGreaterThan(119);
    expect(room.judge()).toEqual(whole(4800));
  });

  test('for a stream', async () => {
    const input = Buffer.from(new Int16Array(2400).fill(1000).buffer);
    const { soundedMs, stdout } = await follow('docs/streams.md', 'pipeline(', { input });
    expect(stdout).toBe('100 ms were heard\n');
    expect(soundedMs).toBeCloseTo(100, -1);
  });

  test('for a speech service', async () => {
    const { soundedMs } = await follow('docs/voice-agents.md', 'ttsUrl', {
      before: `import { createServer } from 'node:http';
        import { once } from 'node:events';
        const server = createServer((_, response) => response.end(Buffer.from(speak(200).buffer)));
        await once(server.listen(0, '127.0.0.1'), 'listening');
        const [ttsUrl, text] = ['http://127.0.0.1:' + server.address().port, 'Hello'];`,
      after: 'server.close().closeAllConnections();',
    });
    expect(soundedMs).toBeCloseTo(200, -1);
  });

  test('for replies and their interruption', async () => {
    const { stdout, soundedMs } = await follow('docs/voice-agents.md', 'onUserSpeaks', {
      after: `for (const ms of [100, 9000, 100]) {
          onAudio(speak(ms));
          if (ms === 9000) var long = reply;
          onReplyComplete();
        }
        await new Promise((resolve) => long.on('progress', ({ ms }) => ms > 0 && unfinished.size === 2 && resolve()));
        console.log(JSON.stringify((await onUserSpeaks()).map(({ ms }) => ms)));`,
    });
    const [second, third] = JSON.parse(stdout);
    expect(third).toBe(0);
    expect(soundedMs).toBeCloseTo(100 + second, -1);
  });

  test('for push-to-talk', async () => {
    const room = new Room({ mic: true, env: { ROOM_NOISE_DB: '-20' } });
    await room.startPlayer();
    const { stdout } = await room.succeed(
      script(`import { EventEmitter } from 'node:events';
        const [button, sent] = [new EventEmitter(), []];
        function sendToService(chunk) {
          sent.push(chunk.some(Boolean) ? 'x' : '.');
          if (sent.length === 3) button.emit('down');
          if (sent.join('').endsWith('.xx')) button.emit('up');
          if (sent.join('').endsWith('x..') && sent.length > 4) mic.stop();
        }
        ${recipeIn('docs/voice-agents.md', 'setMuted')}
        mic.on('end', () => console.log(sent.join('')));`),
    );
    expect(stdout).toMatch(/^\.+x+\.+\n$/);
  });

  test('for captions', async () => {
    const { stdout } = await follow('docs/voice-agents.md', 'show(word)', {
      before: `import { connect } from 'wavepipe';
        const stream = (await connect()).createStream({ format: { rate: 24000, channels: 1, encoding: 's16le' } });
        const words = ['one', 'two', 'three'].map((word) => ({ word, audio: speak(50) }));
        const show = (word) => console.log(word, stream.position.ms);`,
      after: 'stream.end();',
    });
    const lines = stdout
      .trim()
      .split('\n')
      .map((line) => line.split(' '));
    expect(lines.map(([word]) => word)).toEqual(['one', 'two', 'three']);
    for (const [i, [, ms]] of lines.entries()) expect(Number(ms)).toBeGreaterThanOrEqual(50 * i);
  });

  test.each(['timeOf', 'WaveIn.open'])('that records, with %s', async (words) => {
    const { stdout } = await follow('docs/recording.md', words, { hasPlayer: words === 'timeOf' });
    expect(parseInt(stdout)).toBeGreaterThan(0);
  });

  test('for the record command', async () => {
    const room = new Room({ mic: true });
    await room.startPlayer();
    const recipe = recipeIn('docs/recording.md', 'note.wav').replace('seconds 10', 'seconds 0.1');
    const { stdout } = await room.shell(
      `transcribe() { head -c 3200 | wc -c; }; set -e +o pipefail; ${recipe}`,
    );
    expect([stdout, readFileSync(room.path('note.wav')).length]).toEqual(['3200\n', 80 + 9600]);
  });

  test('for WaveOut', async () => {
    const { room } = await follow('docs/wave-out.md', 'refill', {
      before: 'let left = 9; const refill = ({ data }) => left-- > 0 && data.fill(1);',
      hasPlayer: false,
    });
    expect(room.audible).toHaveLength(9 * 1152);
  });

  test('for LocalSocket', async () => {
    const { stdout } = await follow('docs/local-socket.md', 'readLine', { hasPlayer: false });
    expect(stdout.trim()).toBe('hello');
  });
});
