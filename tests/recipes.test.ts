// The recipes on streams, recording and sockets, taken from their pages and given what they presume.
// manual.test.ts has those that play files.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { countingSignal, now } from './rig/tape.mjs';
import { describeWith } from './support/needs.js';
import { script, WAVEPIPED } from './support/processes.js';
import { recipeIn } from './support/recipes.js';
import { Room, ROOMY, STEREO, wav, whole } from './support/room.js';

const PRESUMED = `
  import { Readable } from 'node:stream';
  import { pipeline } from 'node:stream/promises';
  import * as wavepipe from 'wavepipe';
  const speak = (ms) => new Int16Array(24 * ms).fill(1000);`;
const WITH_PLAYER = `
  const player = await wavepipe.connect();
  const format = { rate: 24000, channels: 1, encoding: 's16le' };`;

async function follow(page, words, { before = '', after = '', hasPlayer = true } = {}) {
  const room = new Room({ mic: true });
  room.write('hello.wav', wav(STEREO, countingSignal(4800)));
  if (hasPlayer) await room.startPlayer(...ROOMY);
  const code = [PRESUMED, `process.chdir('${room.dir}');`, before, recipeIn(page, words), after];
  const { stdout } = await room.succeed(script(code.join('\n')));
  return { room, stdout, soundedMs: room.audible.length / 48 };
}

describeWith(['the software card'], 'the recipe', () => {
  test("that plays, on the README's first screen", async () => {
    const { room, stdout } = await follow('README.md', 'hello.wav');
    expect(stdout).toBe('100 ms were heard\n');
    expect(room.judge()).toEqual(whole(4800));
  });

  test("that speaks and listens, on the README's first screen", async () => {
    const { stdout } = await follow('README.md', 'cancelEcho', {
      before: `const tts = Readable.from([speak(5000)]);
        let chunks = 0;
        const isSpeech = () => ++chunks > 50 && speech.position.ms > 0;`,
      after: 'await player.close();',
    });
    expect(parseFloat(stdout)).toBeGreaterThan(0);
    expect(parseFloat(stdout)).toBeLessThan(5000);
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
    const { soundedMs } = await follow('docs/streams.md', 'pipeline(tts', {
      before: `${WITH_PLAYER} const tts = Readable.from([speak(100)]);`,
    });
    expect(soundedMs).toBeCloseTo(100, -1);
  });

  test('for a speech service', async () => {
    const { soundedMs } = await follow('docs/streams.md', 'ttsUrl', {
      before: `import { createServer } from 'node:http';
        import { once } from 'node:events';
        const { play } = wavepipe;
        const server = createServer((_, response) => response.end(Buffer.from(speak(200).buffer)));
        await once(server.listen(0, '127.0.0.1'), 'listening');
        const [ttsUrl, text] = ['http://127.0.0.1:' + server.address().port, 'Hello'];`,
      after: 'server.close().closeAllConnections();',
    });
    expect(soundedMs).toBeCloseTo(200, -1);
  });

  test('for barge-in', async () => {
    const { stdout, soundedMs } = await follow('docs/streams.md', 'onUserSpeaks', {
      before: `${WITH_PLAYER} const texts = [100, 9000, 100];
        const synthesise = (ms) => Readable.from([speak(ms)]);`,
      after: `await new Promise((resolve) => sentences[1].on('progress', ({ ms }) => ms > 0 && resolve()));
        console.log(JSON.stringify((await onUserSpeaks()).map(({ ms }) => ms)));`,
    });
    const [first, second, third] = JSON.parse(stdout);
    expect([first, third]).toEqual([100, 0]);
    expect(soundedMs).toBeCloseTo(first + second, -1);
  });

  test('for captions', async () => {
    const { stdout } = await follow('docs/streams.md', 'show(word)', {
      before: `${WITH_PLAYER} const speech = player.createStream({ format });
        const words = ['one', 'two', 'three'].map((word) => ({ word, audio: speak(50) }));
        const show = (word) => console.log(word, speech.position.ms);`,
      after: 'speech.end();',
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

describeWith(['the software card', 'ssh', 'root'], 'the recipe for ssh', () => {
  test('plays on the other machine, and cannot listen there', async () => {
    const [here, kitchen] = [new Room({ card: false }), new Room({ mic: true })];
    await kitchen.start([...WAVEPIPED, ...ROOMY]).printed(/listening/);
    here.write('song.flac', wav(STEREO, countingSignal(4800)));

    // The server is spoken to over a pipe, and so has no port.
    const key = here.path('key');
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', key]);
    mkdirSync('/run/sshd', { recursive: true });
    const server = `/usr/sbin/sshd -i -f /dev/null -h ${key} -o AuthorizedKeysFile=${key}.pub -o StrictModes=no`;
    const settings = `ProxyCommand ${server}\nIdentityFile ${key}\nStrictHostKeyChecking no
      UserKnownHostsFile /dev/null\nLogLevel error\nControlMaster yes\nControlPath ${here.path('control')}`;
    const config = here.write('config', settings);
    onTestFinished(() => void execFileSync('ssh', ['-qF', config, '-O', 'exit', 'kitchen']));

    const recipe = recipeIn('docs/commands.md', 'pi@kitchen')
      .replace('/run/user/1000/wavepipe/default.sock', kitchen.socket)
      .replace('pi@kitchen', `-F ${config} root@kitchen >/dev/null 2>&1`);
    await here.shell(`set -e; ${recipe}`);
    expect(kitchen.judge()).toEqual(whole(4800));
    expect(await here.wavepipe('record', '-', '--name', here.path('kitchen.sock'))).toMatchObject({
      code: 1,
      stdout: '',
    });
    expect(kitchen.micEvents).toEqual([]);
  });
});
