// Orders of calls and habits of Node's that the model, with its virtual clock and cards, cannot show.
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { openPlayer } from 'wavepipe';
import { countingSignal } from '../rig/tape.mjs';
import { ROOT, scratch, script, until } from '../support/processes.js';
import { Room, STEREO } from '../support/room.js';
import { scene, WAYS } from '../support/scenes.js';

const recorded = (path) => readFileSync(path).subarray(44);

async function perform(way, body, env = {}) {
  const room = new Room({ card: false, env: { WAVEPIPE_DEVICE: 'null', ...env } });
  if (way === 'connect') await room.startPlayer();
  return JSON.parse((await room.succeed(scene(body, way))).stdout);
}

test('a controller given in place of its signal is refused, and opens nothing', async () => {
  await using player = await openPlayer({ device: 'null' });
  const options = { format: STEREO, device: 'null', signal: new AbortController() };
  for (const open of ['createStream', 'record'])
    expect(() => player[open](options)).toThrow('signal must be an AbortSignal');
  expect(await player.status()).toMatchObject({ streams: [], recordings: [] });
});

describe.each(WAYS)('through %s', (way) => {
  test('closing the player just as a stream finishes is no error', async () => {
    const body = `
      for (let i = 0; i < 15; i++) {
        const own = await ${way}({ spawn: false });
        const stream = own.createStream({ format }).end(count(480));
        await stream.heard();
        await own.close();
        if (stream.position.frames !== 480) return i;
      }`;
    expect(await perform(way, body)).toBe(null);
  });

  test("a listener's exception is uncaught, and costs no stream a message", async () => {
    const body = `
      const caught = new Set();
      process.on('uncaughtException', ({ message }) => caught.add(message));
      const [a, b] = [open(), open()];
      a.on('progress', () => { throw new Error('progress'); });
      a.write(count(4800));
      b.write(count(4800));
      await once(a, 'underrun');
      const positions = await Promise.all([b.heard(), a.pause(), b.pause()]);
      return [[...caught], positions.map(({ frames }) => frames)];`;
    expect(await perform(way, body)).toEqual([['progress'], [4800, 4800, 4800]]);
  });

  test('many sources into one stream, and many streams on one signal, print no warning', async () => {
    const body = `
      const { Readable } = await import('node:stream');
      const { signal } = new AbortController();
      const [stream] = Array.from({ length: 15 }, () => open({ signal }));
      for (let i = 0; i < 15; i++) await pipeline(Readable.from([count(10)]), stream, { end: false });
      return (await stream.heard()).frames;`;
    expect(await perform(way, body)).toBe(150);
  });
});

test('what a synchronous loop writes is played while that loop still runs', async () => {
  const room = new Room({ card: false });
  await room.startPlayer('--device', 'null');
  const watcher = await room.connect();
  room.start(
    scene(`
    const stream = open({ bufferMs: 9000 });
    for (let i = 0; i < 20; i++) stream.write(count(2400));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`),
  );
  const stream = await until(async () =>
    (await watcher.status()).streams.find(
      ({ state, position }) => state === 'starved' && position.frames >= 48_000,
    ),
  );
  expect(stream.position.frames).toBe(48_000);
});

test('text in an encoding of bytes is audio, and plain text is refused with the way to say so', async () => {
  const path = `${scratch()}/out.wav`;
  const audio = countingSignal(400);
  const player = await openPlayer({ device: `file:${path}` });
  const stream = player.createStream({ format: STEREO }).setDefaultEncoding('latin1');
  stream.cork();
  stream.write(audio.toString('base64', 0, 501), 'base64');
  stream.write(audio.toString('latin1', 501, 1000));
  await once(stream.end(audio.toString('hex', 1000), 'hex'), 'finish');
  const [error] = await once(player.createStream({ format: STEREO }).end('Hello'), 'error');
  await player.close();
  expect(
    Buffer.from(new Int32Array(Uint8Array.from(recorded(path)).buffer).filter(Boolean).buffer),
  ).toEqual(audio);
  expect(error).toMatchObject({
    code: 'NOT_AUDIO',
    message: expect.stringMatching(/"Hello".*base64/),
  });
});

test('a setDevice that fails, however often, leaves a recording whole', async () => {
  const dir = scratch();
  const player = await openPlayer({ device: `file:${dir}/out.wav`, latencyMs: 400 });
  const stream = player.createStream({ format: STEREO }).end(countingSignal(24_000));
  const finished = once(stream, 'finish');
  await once(stream, 'progress');
  const outcomes = await Promise.allSettled(
    [1, 2, 3].map((i) => player.setDevice(`file:${dir}/none/${i}.wav`)),
  );
  await finished;
  await player.close();
  expect(outcomes.map(({ reason }) => reason.code)).toEqual(Array(3).fill('NO_DEVICE'));
  expect(recorded(`${dir}/out.wav`).equals(countingSignal(24_000))).toBe(true);
});

test("a failed stream's marks give their request slots back", async () => {
  await using player = await openPlayer({
    device: `file:${scratch()}/none/out.wav`,
    limits: { maxPendingRequests: 20 },
  });
  for (let i = 0; i < 5; i++) {
    const stream = player.createStream({ format: STEREO }).on('error', () => {});
    stream.write(countingSignal(100));
    const marks = await Promise.allSettled(Array.from({ length: 9 }, () => stream.heard()));
    expect(new Set(marks.map(({ reason }) => reason.code))).toEqual(new Set(['NO_DEVICE']));
  }
});

test('a second player of one device adds its settings, and is told of those that it cannot have', async () => {
  const warnings = [];
  await using first = await openPlayer({ device: 'null', latencyMs: 90 });
  await using _second = await openPlayer({
    device: 'null',
    latencyMs: 30,
    rate: 22050,
    keepAwake: true,
    onWarning: (text) => warnings.push(text),
  });
  const { device } = await until(async () => {
    const status = await first.status();
    return status.device.state === 'open' && status;
  });
  expect(device).toMatchObject({ rate: 22050, latencyMs: expect.closeTo(90, 0) });
  expect(warnings).toEqual([expect.stringMatching(/^latencyMs stays 90/)]);
});

test("connecting does not break the program's next import through a symbolic link", async () => {
  const room = new Room({ card: false });
  await room.startPlayer('--device', 'null');
  for (const [name, code] of [
    ['outer', "module.exports = require('inner')"],
    ['inner', 'module.exports = 7'],
  ]) {
    mkdirSync(room.path(`store/node_modules/${name}`), { recursive: true });
    writeFileSync(room.path(`store/node_modules/${name}/index.js`), code);
  }
  mkdirSync(room.path('node_modules'));
  symlinkSync(room.path('store/node_modules/outer'), room.path('node_modules/outer'));
  const program = room.write(
    'app.mjs',
    `import { connect } from '${ROOT}/dist/index.js';
    await connect({ spawn: false });
    console.log(String((await import('outer')).default));`,
  );
  expect((await room.succeed([process.execPath, program])).stdout).toBe('7\n');
});

test("a burst's memory is given back", async () => {
  const { stdout } = await new Room({ card: false }).succeed(
    script(
      `
      import { openPlayer } from 'wavepipe';
      const player = await openPlayer({ device: 'null' });
      const format = ${JSON.stringify(STEREO)};
      const audio = Buffer.alloc(1_500_000, 1);
      const mib = () => (gc(), process.memoryUsage.rss() / 2 ** 20);
      const before = mib();
      let streams = Array.from({ length: 200 }, () => player.createStream({ format, bufferMs: 8000, queue: 'q' }));
      for (const stream of streams) stream.write(audio);
      const during = mib();
      await player.stop();
      streams = [];
      while (mib() - before > (during - before) / 3) await new Promise((done) => setTimeout(done, 100));
      console.log(String(during - before));`,
      '--expose-gc',
    ),
  );
  expect(Number(stdout)).toBeGreaterThan(250);
});
