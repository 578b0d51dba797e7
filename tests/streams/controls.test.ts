// The controls of a stream, on the software card. stream-sink.test.ts has them in depth, in virtual time.
import { describe, expect, test } from 'vitest';
import { largestStep } from '../../packages/pcm/src/testing/signals.js';
import { countingSignal, now } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { until, WAVEPIPE } from '../support/processes.js';
import { RAW_STEREO, Room, ROOMY, STEREO, whole } from '../support/room.js';
import { perform, resultOf, scene, WAYS } from '../support/scenes.js';

const TWO_MS = 96;
const FADE_FRAMES = 240;
const rightOf = (room) => room.audible.map((frame) => frame.right);

describeWith(['the software card'], 'a stream on the card', () => {
  describe.each(WAYS)('through %s()', (way) => {
    test('a stop with 30 s written ends in a fade, says where, and drops late chunks', async () => {
      const room = new Room();
      const seen = await perform(
        room,
        way,
        `
        const stream = open();
        stream.write(count(30 * 48000));
        await reach(stream, 500);
        const stopping = stream.stop();
        for (let i = 0; i < 3; i++) stream.write(count(960));
        const { frames } = await stopping;
        await once(open().end(count(2400, -5000)), 'finish');
        return { frames, after: stream.position.frames, stopped: stream.stopped };
      `,
      );
      const first = rightOf(room).filter((right) => right > 0);
      expect(Math.abs(first.length - seen.frames)).toBeLessThanOrEqual(TWO_MS);
      expect(seen).toMatchObject({ after: seen.frames, stopped: true });
      expect(first.length - first.lastIndexOf(8000)).toBe(FADE_FRAMES);
      expect(largestStep([...first, 0])).toBeLessThan(40);
      expect(rightOf(room).slice(first.length)).toEqual(Array(2400).fill(-5000));
    });

    test('a pipeline into a stream that is stopped settles', async () => {
      const code = await perform(
        new Room(),
        way,
        `
        const stream = open();
        const piped = pipeline(function* () { for (;;) yield count(960); }, stream);
        await reach(stream, 50);
        stream.stop();
        return piped.catch((error) => error.code);
      `,
      );
      expect(code).toBe('ERR_STREAM_PREMATURE_CLOSE');
    });

    test('a flush drops a split sample, and the stream goes on', async () => {
      const room = new Room();
      const seen = await perform(
        room,
        way,
        `
        const stream = open({ prebufferMs: 1000 });
        stream.write(count(1016, -5000).subarray(0, 4063));
        const { frames } = await stream.flush();
        await once(stream.end(count(4800)), 'finish');
        return [frames, stream.position.frames];
      `,
      );
      expect([seen, room.judge()]).toEqual([[0, 4800], whole(4800)]);
    });

    test('a pause inside a sound loses and repeats nothing', async () => {
      const room = new Room();
      const seen = await perform(
        room,
        way,
        `
        const stream = open({ fadeMs: 0 });
        stream.write(count(96_000));
        await reach(stream, 100);
        const { frames } = await stream.pause();
        await delay(300);
        const held = [stream.position.frames, stream.state];
        await stream.resume();
        await once(stream.end(), 'finish');
        return { frames, held };
      `,
      );
      const { audible } = room;
      expect(room.judge()).toEqual({ heard: 96_000, wrong: 0, gaps: 1 });
      expect(seen.held).toEqual([seen.frames, 'paused']);
      expect(audible[seen.frames].ms - audible[seen.frames - 1].ms).toBeGreaterThan(299);
    });

    test('a starved stream says so once, keeps its position, and resumes cleanly', async () => {
      const room = new Room();
      const seen = await perform(
        room,
        way,
        `
        const [stream, signal] = [open(), count(52_800)];
        let underruns = 0;
        stream.on('underrun', () => underruns++).write(signal.subarray(0, 48000 * 4));
        await once(stream, 'underrun');
        await delay(600);
        const [state, { ms }] = [stream.state, await stream.flush()];
        await once(stream.end(signal.subarray(48000 * 4)), 'finish');
        return { underruns, state, ms };
      `,
      );
      expect(seen).toEqual({ underruns: 1, state: 'starved', ms: 1000 });
      expect(room.judge()).toEqual({ heard: 52_800, wrong: 0, gaps: 1 });
    });

    test('heard() and the position are never ahead of the card, and the level is live', async () => {
      const room = new Room();
      const { readings, level } = await perform(
        room,
        way,
        `
        const stream = open();
        const readings = [];
        const read = () => readings.push([stream.position.frames, now()]);
        const marks = [1, 2, 3].map(async (n) => {
          stream.write(count(9600));
          await stream.heard();
          readings.push([n * 9600, now()]);
        });
        let level = 0;
        stream.on('progress', () => (read(), (level = Math.max(level, stream.level))));
        await Promise.all([...marks, once(stream.end(), 'finish')]);
        return { readings, level };
      `,
      );
      const { audible } = room;
      expect(readings.length).toBeGreaterThan(4);
      for (const [frames, ms] of readings) expect(audible[frames - 1].ms).toBeLessThan(ms + 2);
      expect(level).toBeCloseTo(9600 / 32768, 3);
    });

    test('a volume change is a ramp, and spares the other stream', async () => {
      const room = new Room();
      await perform(
        room,
        way,
        `
        const level = (left, right) => new Int16Array(2 * 96_000).map((_, i) => (i % 2 ? right : left));
        const streams = [open().end(level(0, 8000)), open().end(level(3000, 0))];
        await reach(streams[0], 50);
        await streams[0].setVolume(0.25);
        await Promise.all(streams.map((stream) => finished(stream)));
      `,
      );
      const right = rightOf(room).filter(Boolean);
      expect([right[0], right.at(-1), right.length]).toEqual([8000, 2000, 96_000]);
      expect(largestStep(right)).toBeLessThan(30);
      expect(room.audible.filter(({ left }) => left === 3000)).toHaveLength(96_000);
    });

    test('a signal stops it, and so does leaving an `await using`', async () => {
      const room = new Room();
      const seen = await perform(
        room,
        way,
        `
        const control = new AbortController();
        const aborted = open({ signal: control.signal });
        const failure = finished(aborted.end(count(30 * 48000))).catch((error) => error);
        await reach(aborted, 50);
        control.abort();
        const { code, name } = await failure;
        const disposed = open();
        disposed.write(count(30 * 48000));
        await reach(disposed, 50);
        await disposed[Symbol.asyncDispose]();
        return { code, name, frames: aborted.position.frames + disposed.position.frames };
      `,
      );
      expect(seen).toMatchObject({ code: 'ABORT_ERR', name: 'AbortError' });
      expect(Math.abs(room.audible.length - seen.frames)).toBeLessThanOrEqual(2 * TWO_MS);
    });
  });
});

describeWith(['the software card'], 'streams of several processes', () => {
  /** Starts a scene, and waits until the player has `count` streams with audio. */
  async function enter(room, player, count, body) {
    const child = room.start(scene(body), { input: null });
    const fed = async () => (await player.status()).streams.filter((s) => s.bufferedMs > 0);
    await until(async () => (await fed()).length === count);
    return child;
  }
  async function setUp(env) {
    const room = new Room({ env });
    await room.startPlayer(...ROOMY);
    return { room, player: await room.connect() };
  }

  test('a queue is gapless across encodings, and passes over a member that dies', async () => {
    const { room, player } = await setUp();
    const first = await enter(
      room,
      player,
      1,
      `
      const stream = open({ queue: 'q', fadeMs: 0 });
      await stream.pause();
      await finished(stream.end(count(10_007)));
    `,
    );
    const doomed = await enter(
      room,
      player,
      2,
      `await finished(open({ queue: 'q' }).end(count(999, -1)))`,
    );
    const last = await enter(
      room,
      player,
      3,
      `
      const samples = new Int16Array(count(20_000).buffer).subarray(2 * 10_007);
      const stream = open({ queue: 'q', format: { ...format, encoding: 'f32le' } });
      await finished(stream.end(Float32Array.from(samples, (sample) => sample / 32768)));
    `,
    );
    doomed.kill('SIGKILL');
    await until(async () => (await player.status()).streams.length === 2);
    await player.resume();
    await Promise.all([first, last].map(resultOf));
    expect(room.judge()).toEqual(whole(20_000));
  });

  test('ducking is down before the speech, and ends when the speaker is killed', async () => {
    const { room, player } = await setUp();
    const music = player.createStream({ format: STEREO });
    music.write(new Int16Array(2 * 60 * 48000).map((_, i) => (i % 2 ? 0 : 10_000)));
    await until(() => music.position.frames > 0);
    const speaker = room.start(
      scene(`
      const speech = open({ duck: 0.25 });
      speech.write(new Int16Array(2 * 60 * 48000).map((_, i) => (i % 2 ? 5000 : 0)));
      await reach(speech, 100);
      process.kill(process.pid, 'SIGKILL');
    `),
    );
    await speaker.done;
    await until(() => room.audible.at(-1).left === 10_000);
    await music.pause();
    const left = room.audible.map((frame) => frame.left);
    expect([
      ...new Set(room.audible.filter(({ right }) => right).map((frame) => frame.left)),
    ]).toEqual([2500]);
    expect(largestStep(left)).toBeLessThan(45);
  });

  test('two that name one time start on one frame, at that time', async () => {
    const { room } = await setUp();
    const body = (channel) => `
      console.log('ready');
      const [line] = await once(process.stdin, 'data');
      process.stdin.destroy();
      const samples = new Int16Array(9600).map((_, i) => (i % 2 === ${channel} ? 1000 : 0));
      await finished(open({ startAt: Number(line) }).end(samples));
    `;
    const children = [0, 1].map((channel) => room.start(scene(body(channel)), { input: null }));
    await Promise.all(children.map((child) => child.printed(/ready/)));
    // The two clocks are compared as Date.now() ticks, and again if this thread was held up.
    let [startAt, dueMs] = [0, 0];
    for (let before = -1; dueMs - before > 0.1 || startAt === 0;) {
      for (const last = Date.now(); (before = now()), (startAt = Date.now()) === last;);
      dueMs = now();
    }
    for (const child of children) child.stdin.write(String(startAt + 2500));
    await Promise.all(children.map(resultOf));
    const { audible } = room;
    expect(audible.length - 4800).toBeLessThanOrEqual(1);
    expect(audible.filter(({ left, right }) => left && right).length).toBeGreaterThanOrEqual(4799);
    expect(Math.abs(audible[0].ms - (dueMs + 2500))).toBeLessThan(2);
  });

  test('the commands pause, resume, turn down and stop a stream by its id', async () => {
    const { room } = await setUp();
    const playing = room.start([...WAVEPIPE, 'play', ...RAW_STEREO], {
      input: countingSignal(60 * 48000),
    });
    const streams = async () =>
      JSON.parse((await room.wavepipe('status', '--json')).stdout).streams;
    const [{ id }] = await until(async () => (await streams())[0]?.position.frames && streams());
    await room.succeed([...WAVEPIPE, 'pause', `${id}`]);
    await room.succeed([...WAVEPIPE, 'volume', `${id}`, '0.5']);
    expect(await streams()).toMatchObject([{ id, name: 'stdin', state: 'paused', volume: 0.5 }]);
    await room.succeed([...WAVEPIPE, 'resume']);
    await until(() => room.audible.at(-1).right === 4000);
    expect(await room.wavepipe('stop', '999')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('no stream 999'),
    });
    await room.succeed([...WAVEPIPE, 'stop', `${id}`]);
    expect([(await playing.done).code, await streams()]).toEqual([0, []]);
  });

  test.each([1000, -1000])(
    'a live source follows a card that is %i ppm off, with no break',
    async (ppm) => {
      const { room } = await setUp({ DAC_PPM: String(ppm) });
      const seen = await resultOf(
        room.start(
          scene(`
      const stream = open({ live: true, prebufferMs: 600 });
      const events = [];
      for (const name of ['underrun', 'skip']) stream.on(name, () => events.push(name));
      const tone = new Int16Array(960).map((_, i) => 9000 + 4000 * Math.sin(((i >> 1) * Math.PI) / 240));
      for (let i = 0, start = now(); i < 2000; i++) {
        await delay(start + i * 10 - now());
        stream.write(tone);
      }
      await finished(stream.end());
      return { events, frames: stream.position.frames };
    `),
        ),
      );
      const left = room.audible.map((frame) => frame.left);
      expect(seen).toEqual({ events: [], frames: 960_000 });
      expect(room.judge().gaps).toBe(0);
      expect(largestStep(left.slice(100, -100))).toBeLessThan(60);
      // A fast card needs more frames than were sent, and a slow one fewer: about 960 in all.
      // Jitter slows the steering, and at its slowest it needs most of these 20 s to show.
      expect((left.length - 960_000) * Math.sign(ppm)).toBeGreaterThan(100);
    },
  );
});
