// Sounds in a queue, and controls from outside, across real connections and processes.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { connect, openPlayer, play, record, serve } from 'wavepipe';
import { describeWith } from '../support/needs.js';
import { file, floatFile, numbered, SECOND, stretches } from '../support/numbered.js';
import { scratch, script, until, WAVEPIPE } from '../support/processes.js';
import { Room, ROOMY, STEREO } from '../support/room.js';

const STOPPED_AT_ONCE = { frames: 0, ms: 0, stopped: true };

async function setUp() {
  const room = new Room();
  await room.startPlayer(...ROOMY);
  const player = await room.connect();
  // With no `player` option, a sound uses the connection that this process's sounds share.
  const start = (source, options) =>
    play(source, { player: room.socket, queue: 'q', fadeMs: 0, ...options });
  const buffered = (index, ms) =>
    until(async () => (await player.status()).streams[index]?.bufferedMs === ms);
  return { room, player, start, buffered };
}

describeWith(['the software card'], 'a sound in a queue', () => {
  test('keeps its place and stays gapless, after a seek that follows its last frame', async () => {
    const { room, player, start, buffered } = await setUp();
    const sounds = [1.9 * SECOND, 4800, 4800].map((frames, i) => start(file(i + 1, frames)));
    await until(() => sounds[0].position.ms > 0);
    await Promise.all([sounds[0].pause(), buffered(2, 100)]);
    const ids = (await player.status()).streams.map(({ id }) => id);
    // The sounds then meet inside a period of the mix, and not between two periods.
    await sounds[0].seek(1603);
    expect((await player.status()).streams.map(({ id }) => id)).toEqual(ids);
    await sounds[0].resume();
    const results = await Promise.all(sounds);
    expect(stretches(room)).toEqual([
      [1, 0, expect.any(Number)],
      'gap',
      [1, 76_944, 91_200],
      [2, 0, 4800],
      [3, 0, 4800],
    ]);
    expect(results[2]).toEqual({ frames: 4800, ms: 100, stopped: false });
  });

  test("keeps its place among other programs' streams, through a seek and a new format", async () => {
    const { room, player, start, buffered } = await setUp();
    const before = player.createStream({ format: STEREO, queue: 'q' });
    const sound = start(Buffer.concat([file(2, SECOND), floatFile(2, 4800, SECOND)]));
    await buffered(1, 1100);
    const after = (await room.connect()).createStream({ format: STEREO, queue: 'q' });
    after.end(numbered(3, 4800));
    await sound.seek(900);
    await Promise.all([buffered(1, 200), buffered(2, 100)]);
    before.end(numbered(1, 4800));
    await Promise.all([sound, once(after, 'finish')]);
    expect(stretches(room)).toEqual([
      [1, 0, 4800],
      [2, 43_200, SECOND + 4800],
      [3, 0, 4800],
    ]);
  });

  test('is heard in the order of the calls however the player is named, unless it fails', async () => {
    const { room, player, start, buffered } = await setUp();
    const [slow, failing] = [new PassThrough(), new PassThrough()];
    const sounds = [start(slow), start(failing), start(file(2, 4800), { player })];
    const stream = (await room.connect()).createStream({ format: STEREO, queue: 'q' });
    sounds.push(once(stream.end(numbered(3, 4800)), 'finish'), start(file(4, 4800)));
    const outcomes = Promise.allSettled(sounds);
    await Promise.all([2, 3].map((index) => buffered(index, 100)));
    failing.destroy(new Error('No speech today'));
    await buffered(3, 100);
    slow.end(file(1, SECOND));
    expect((await outcomes).map(({ reason }) => reason?.message ?? 'ok')).toEqual([
      'ok',
      'No speech today',
      ...Array(3).fill('ok'),
    ]);
    expect(stretches(room)).toEqual([[1, 0, SECOND], ...[2, 3, 4].map((n) => [n, 0, 4800])]);
  });

  test('holds its place against another process while its source is slow', async () => {
    const { room, player, start, buffered } = await setUp();
    const slow = new PassThrough();
    const sound = start(slow);
    await until(async () => (await player.status()).streams.length === 1);
    const later = room.succeed([...WAVEPIPE, 'play', '--queue', 'q'], { input: file(2, 4800) });
    await buffered(1, 100);
    slow.end(file(1, SECOND));
    await Promise.all([sound, later]);
    expect(stretches(room)).toEqual([
      [1, 0, SECOND],
      [2, 0, 4800],
    ]);
  });

  test('is stopped by a stop that follows its call, and not by one that comes before it', async () => {
    const { room, player, start } = await setUp();
    const stopped = [
      start(new PassThrough()),
      start(file(1, 4800)),
      start(file(2, 4800), { player }),
    ];
    const stopping = player.stop();
    const spared = start(file(3, 4800));
    await stopping;
    expect(await Promise.all(stopped)).toEqual(Array(3).fill(STOPPED_AT_ONCE));
    expect(await spared).toEqual({ frames: 4800, ms: 100, stopped: false });
    expect(stretches(room)).toEqual([[3, 0, 4800]]);
  });

  test('takes a pause and a volume from outside before its source has sent anything', async () => {
    const { room, player, start, buffered } = await setUp();
    const slow = new PassThrough();
    const sound = start(slow, { queue: undefined, loop: 2 });
    await Promise.all([player.pause(), player.setVolume(2)]);
    slow.end(Buffer.concat([file(1, 480), floatFile(1, 480, 480)]));
    await buffered(0, 40);
    expect([sound.state, room.audible]).toEqual(['paused', []]);
    await player.resume();
    await sound;
    const pass = Array.from({ length: 960 }, (_, i) => 2 * (i + 1));
    expect(room.audible.map(({ left }) => left)).toEqual([...pass, ...pass]);
  });
});

async function nullServer(limits) {
  const name = `${scratch()}/player.sock`;
  return Object.assign(await serve({ name, device: 'null', limits }), { name });
}

describe('a long queue', () => {
  test('plays 1,000 sounds in order on one connection, and reads only those near the front', async () => {
    await using server = await nullServer();
    await using other = await connect({ name: server.name });
    let [started, mostAhead] = [0, 0];
    const ended = [];
    function* source() {
      mostAhead = Math.max(mostAhead, ++started - ended.length);
      yield numbered(1, 96);
    }
    const options = { player: server.name, queue: 'q', format: STEREO };
    const sounds = Array.from({ length: 1000 }, (_, i) =>
      play(source(), options).then(({ frames }) => ended.push([i, frames])),
    );
    await sounds[0];
    expect((await other.status()).connections).toBe(2);
    await Promise.all(sounds);
    expect(ended).toEqual(Array.from({ length: 1000 }, (_, i) => [i, 96]));
    expect(mostAhead).toBeLessThan(150);
  });

  describeWith(['Linux'], 'of files', () => {
    test('keeps only a few of them open, even after a seek in each', async () => {
      await using player = await openPlayer({ device: 'null' });
      const path = new Room({ card: false }).write('a.wav', file(1, 20 * SECOND));
      const before = readdirSync('/proc/self/fd').length;
      const sounds = Array.from({ length: 60 }, () => play(path, { player, queue: 'q' }));
      const places = await Promise.all(sounds.map((sound) => sound.seek(500)));
      await until(() => sounds[0].position.ms > 500);
      expect(readdirSync('/proc/self/fd').length - before).toBeLessThan(20);
      expect(new Set(places.map(({ ms }) => ms))).toEqual(new Set([500]));
    });
  });

  test('loses only the sounds and recordings that are past the limit', async () => {
    await using server = await nullServer({ maxStreams: 100, maxRecordings: 2 });
    await using other = await connect({ name: server.name });
    for (let i = 0; i < 90; i++) other.createStream({ format: STEREO, bufferMs: 1 });
    await other.status();
    const options = { player: server.name, format: STEREO };
    const recordings = await Promise.allSettled(
      Array.from({ length: 500 }, () => record({ ...options, device: 'null' })),
    );
    const sounds = await Promise.allSettled(
      Array.from({ length: 6000 }, () => play(numbered(1, 96), { ...options, queue: 'q' })),
    );
    const count = (outcomes) => outcomes.filter(({ value }) => value).length;
    const codes = [...recordings, ...sounds].flatMap(({ reason }) => reason?.code ?? []);
    expect([count(recordings), count(sounds)]).toEqual([2, 8]);
    expect(new Set(codes)).toEqual(new Set(['LIMIT_EXCEEDED']));
    for (const { value } of recordings) await value?.stop();
  });
});

describe('the shared connection', () => {
  describeWith(['the software card'], 'to a player that is quitting', () => {
    test.each([1, 3])('is not used by the retries of %d sounds', async (count) => {
      const { room, player } = await setUp();
      const options = { player: room.socket, spawn: false };
      const sounds = Array.from({ length: count }, () => play(file(1, 20 * SECOND), options));
      const retries = sounds.map((sound) =>
        sound.catch(() => play(file(2, 480), options)).catch(({ code }) => code),
      );
      await until(() => sounds.every(({ position }) => position.ms > 0));
      await player.quit();
      expect(await Promise.all(retries)).toEqual(Array(count).fill('NO_PLAYER'));
    });
  });

  test('closes when it is idle, also after a recording that nobody has read', async () => {
    await using server = await nullServer();
    await using other = await connect({ name: server.name });
    await play(file(1, 480), { player: server.name });
    await (await record({ player: server.name, format: STEREO, device: 'null' })).stop();
    expect((await other.status()).connections).toBe(2);
    await until(async () => (await other.status()).connections === 1);
  });

  test('is replaced if its player went while the event loop was blocked', async () => {
    const room = new Room({ card: false, env: { WAVEPIPE_DEVICE: 'null' } });
    const { stdout } = await room.succeed(
      script(`
        import { execFileSync } from 'node:child_process';
        import { play } from 'wavepipe';
        await play('${room.write('a.wav', file(1, 480))}');
        execFileSync(process.execPath, ['${WAVEPIPE[1]}', 'quit']);
        console.log(JSON.stringify(await play('${room.path('a.wav')}')));`),
    );
    expect(JSON.parse(stdout)).toEqual({ frames: 480, ms: 10, stopped: false });
  });
});

describe('a stop after the end has been sent', () => {
  test('is reported by a sound', async () => {
    await using player = await openPlayer({ device: 'null' });
    const sound = play(file(1, 1.9 * SECOND), { player });
    await until(() => sound.position.ms > 0);
    await player.stop();
    expect((await sound).stopped).toBe(true);
  });

  test('rejects a pipeline, with no error event', async () => {
    await using player = await openPlayer({ device: 'null' });
    const stream = player.createStream({ format: STEREO });
    const outcome = pipeline([numbered(1, 1.9 * SECOND)], stream).catch((error) => error);
    await until(() => stream.writableEnded);
    await stream.stop();
    expect([(await outcome)?.code, stream.errored]).toEqual(['ERR_STREAM_PREMATURE_CLOSE', null]);
  });
});

describe('a bad argument', () => {
  test.each([
    [null],
    [{ signal: new AbortController() }],
    [{ player: Promise.resolve() }],
    [{ spawn: 'no' }],
    [{ onWarning: 'log' }],
    [{ live: 'yes' }],
    [{ volume: -1 }],
    [{ speed: 9 }],
    [{ queue: 7 }],
    [{ bufferMs: NaN }],
    [{ loop: 0 }],
    [{ loop: 1.5 }],
    [{ startMs: -1 }],
    [{ timeoutMs: 0 }],
  ])('%o is refused before the source or a place in the queue is taken', async (options) => {
    await using player = await openPlayer({ device: 'null' });
    const source = new ReadableStream();
    const sound = play(source, options && { player, queue: 'q', ...options });
    const { streams } = await player.status();
    await expect(sound).rejects.toMatchObject({ code: 'BAD_OPTION' });
    expect([sound.state, source.locked, streams]).toEqual(['ended', false, []]);
  });

  test.each([NaN, null, Infinity, '1'])(
    'the id %o is not taken to mean all streams',
    async (id) => {
      await using player = await openPlayer({ device: 'null' });
      player.createStream({ format: STEREO });
      for (const call of [
        player.stop(id),
        player.pause(id),
        player.resume(id),
        player.setVolume(0, id),
      ])
        await expect(call).rejects.toMatchObject({ code: 'BAD_OPTION' });
      expect((await player.status()).streams).toMatchObject([{ state: 'waiting', volume: 1 }]);
    },
  );
});
