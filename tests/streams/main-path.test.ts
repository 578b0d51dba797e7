// From a producer process, through the socket and PortAudio, to the software card.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { expect, test } from 'vitest';
import {
  bytesOf,
  cut,
  firstDifference,
  fitSine,
  noise,
  sine,
} from '../../packages/pcm/src/testing/signals.js';
import { countingSignal, now } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { script, until, WAVEPIPE } from '../support/processes.js';
import { residentMiB } from '../support/memory.mjs';
import { RAW_STEREO, Room, ROOMY, STEREO, wav, whole } from '../support/room.js';

describeWith(['the software card'], 'the main path', () => {
  test.each([1, 240, 48624])(
    '%i frames arrive bit for bit, before the command exits',
    async (frames) => {
      const room = new Room();
      const player = await room.startPlayer(...ROOMY);
      await room.succeed([
        ...WAVEPIPE,
        'play',
        room.write('a.wav', wav(STEREO, countingSignal(frames))),
      ]);
      const exitMs = now();
      expect(room.judge()).toEqual(whole(frames));
      expect(room.audible.at(-1).ms).toBeLessThan(exitMs);
      expect(player.output().stderr).toBe('');
    },
  );

  test("24 bits cut at random bytes arrive bit for bit, from a buffer that is reused, before 'finish'", async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    const samples = noise(40_000).map((sample) => (Math.floor(sample * 2 ** 23) | 1) / 2 ** 23);
    const bytes = Buffer.alloc(samples.length * 3);
    samples.forEach((sample, i) => bytes.writeIntLE(sample * 2 ** 23, i * 3, 3));

    const stream = (await room.connect()).createStream({
      format: { rate: 44100, channels: 2, encoding: 's24le' },
      prebufferMs: 2000,
    });
    const reused = Buffer.alloc(5000);
    for (const piece of cut(bytes, [1, 4063, 2, 777, 5000, 13])) {
      await new Promise((resolve) => stream.write(reused.subarray(0, piece.copy(reused)), resolve));
      reused.fill(0x55);
    }
    await once(stream.end(), 'finish');
    const [run] = room.runs;
    expect(run.rate).toBe(44100);
    expect(firstDifference(run.samples.subarray(0, samples.length), samples)).toBe(-1);
    expect(stream.position.frames).toBe(20_000);
  });

  test.each(['connect({ spawn: false })', 'openPlayer({ latencyMs: 400 })'])(
    'with %s, a blocked event loop leaves no gap',
    async (open) => {
      const room = new Room();
      if (open.startsWith('connect')) await room.startPlayer(...ROOMY);
      await room.succeed(
        script(`
      import { once } from 'node:events';
      import { connect, openPlayer } from 'wavepipe';
      import { countingSignal } from './tests/rig/tape.mjs';
      const stream = (await ${open}).createStream({ format: ${JSON.stringify(STEREO)} });
      const signal = countingSignal(96000);
      stream.write(signal.subarray(0, 144000));
      await once(stream, 'progress');
      // These are written in the very tick that then blocks.
      for (let at = 144000; at < signal.length; at += 4000) stream.write(signal.subarray(at, at + 4000));
      for (const end = performance.now() + 1000; performance.now() < end; );
      stream.end();
    `),
      );
      expect(room.judge()).toEqual(whole(96000));
    },
  );

  test('22050 Hz mono plays at its pitch, on both speakers of a card that takes only 48 kHz', async () => {
    const room = new Room({ env: { DAC_RATE: '48000' } });
    await room.startPlayer(...ROOMY);
    for (const rate of [22050, 44100]) {
      const file = room.write(
        'a.wav',
        wav({ rate, channels: 1, encoding: 'f32le' }, bytesOf(sine(1000, rate, rate / 5))),
      );
      await room.succeed([...WAVEPIPE, 'play', file]);
      const { samples, rate: cardRate } = room.runs.at(-1);
      const start = samples.findLastIndex(Boolean) + 1 - 19200;
      const [left, right] = [0, 1].map((side) =>
        samples.slice(start, start + 19200).filter((_, i) => i % 2 === side),
      );
      expect([cardRate, firstDifference(left, right)]).toEqual([48000, -1]);
      expect(fitSine(left, 1000, 48000, 300, 9300).snrDb).toBeGreaterThan(120);
    }
  });

  test('two producers are summed', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    const steady = (await room.connect()).createStream({ format: STEREO, bufferMs: 60_000 });
    steady.write(new Int16Array(60 * 96000).map((_, i) => (i % 2) * 1000));
    await once(steady, 'progress');
    await room.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], {
      input: countingSignal(10_000, 500),
    });
    await steady.stop();
    expect(room.judge((frame) => frame.right === 1500)).toEqual(whole(10_000));
  });

  test('an hour offered at once is taken as headers are recycled, in flat memory', async () => {
    const room = new Room();
    const daemon = await room.startPlayer(...ROOMY);
    const player = await room.connect();
    const stream = player.createStream({ format: STEREO, bufferMs: 250 });
    const tenth = countingSignal(4800);
    let offered = 0;
    function* hour() {
      for (; offered < 36_000; offered++) yield tenth;
    }
    const piping = pipeline(hour, stream).catch((error) => error.code);
    const samples = [];
    for (const ms of [500, 1500, 3000]) {
      await until(() => stream.position.ms > ms);
      const [{ headers }] = (await player.status()).streams;
      samples.push({
        headers,
        aheadMs: offered * 100 - stream.position.ms,
        mib: residentMiB(daemon.pid),
      });
    }
    await stream.stop();
    expect(await piping).toBe('ERR_STREAM_PREMATURE_CLOSE');
    expect(samples.map((sample) => sample.headers)).toEqual([18, 18, 18]);
    expect(Math.max(...samples.map((sample) => sample.aheadMs))).toBeLessThan(250 + 400 + 200);
    expect(samples[2].mib - samples[0].mib).toBeLessThan(15);
  });

  test('a bad format and a broken WAV each give one clear line, and the player goes on', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    const good = wav(STEREO, countingSignal(100));
    expect(
      await room.wavepipe('play', '--rate', '5', '--channels', '1', '--encoding', 'u8'),
    ).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('rate must be a number from 1000 to 768000, not 5'),
    });
    expect(
      await room.wavepipe(
        'play',
        room.write('bad.wav', good.subarray(0, 30)),
        room.write('good.wav', good),
      ),
    ).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(
        /^wavepipe: .*bad.wav: Broken WAV file: it ends inside its "fmt " chunk.\n$/,
      ),
    });
    expect(room.judge()).toEqual(whole(100));
  });

  test('with no device, playing fails with one clear line, and works once there is one', async () => {
    const room = new Room();
    const file = room.write('a.wav', wav(STEREO, countingSignal(100)));
    room.unplug();
    expect(await room.wavepipe('devices', '--json')).toMatchObject({
      code: 0,
      stdout: '[]\n',
      stderr: '',
    });
    expect(await room.wavepipe('play', file)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^wavepipe: No audio device was found\. .*\n$/),
    });
    room.plugIn();
    await room.succeed([...WAVEPIPE, 'play', file]);
    expect(room.judge()).toEqual(whole(100));
  });

  test('with no player and --no-spawn, playing fails with one clear line', async () => {
    const room = new Room();
    const result = await room.run([...WAVEPIPE, 'play', '--no-spawn'], { input: null });
    expect(result).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^wavepipe: No player is running on .*\n$/),
    });
  });
});

describeWith(['the software card', 'espeak-ng', 'ffmpeg'], 'real speech', () => {
  test('espeak-ng through ffmpeg arrives bit for bit', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    await room.shell(`espeak-ng --stdout "Every frame, once." | ffmpeg -v error -i - -ar 48000 -f s16le - | tee speech.raw |
      wavepipe play - --rate 48000 --channels 1 --encoding s16le`);
    const sent = new Int16Array(
      Uint8Array.from(readFileSync(room.path('speech.raw'))).buffer,
    ).filter(Boolean);
    expect(sent.length).toBeGreaterThan(30_000);
    expect(
      firstDifference(
        room.audible.map((frame) => frame.right),
        sent,
      ),
    ).toBe(-1);
  });

  test("at espeak-ng's own rate, two sentences in one pipe arrive bit for bit with no header heard", async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY, '--rate', '22050');
    await room.shell(
      `for word in One Two; do espeak-ng --stdout $word | tee $word.wav; done | wavepipe play`,
    );
    const sent = ['One', 'Two'].flatMap((word) => [
      ...new Int16Array(
        Uint8Array.from(readFileSync(room.path(`${word}.wav`)).subarray(44)).buffer,
      ),
    ]);
    expect(
      firstDifference(
        room.audible.map((frame) => frame.left),
        sent.filter(Boolean),
      ),
    ).toBe(-1);
  });
});
