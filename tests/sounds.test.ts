// The sound that play() gives, judged by the frames that reached the card.
import { execFileSync } from 'node:child_process';
import { createServer } from 'node:http';
import { PassThrough } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openPlayer, play } from 'wavepipe';
import { describeWith } from './support/needs.js';
import { until, WAVEPIPE } from './support/processes.js';
import { Room, STEREO, wav } from './support/room.js';

const SECOND = 48000;

/** Audio in which each frame says which sound it is from, and its own number. */
function numbered(sound, frames) {
  const samples = new Int16Array(frames * 2);
  for (let i = 0; i < frames; i++)
    samples.set([(i % 30000) + 1, sound * 1000 + Math.floor(i / 30000)], 2 * i);
  return Buffer.from(samples.buffer);
}
const file = (sound, frames) => wav(STEREO, numbered(sound, frames));

/** What sounded, as stretches [sound, from, to], with 'gap' wherever there was silence between. */
function stretches(room) {
  const found = [];
  let lastMs;
  for (const { left, right, ms } of room.audible) {
    const [sound, frame] = [Math.floor(right / 1000), (right % 1000) * 30000 + left - 1];
    if (ms - lastMs > 0.2) found.push('gap');
    const last = found.at(-1);
    if (last?.[0] === sound && last[2] === frame) last[2]++;
    else found.push([sound, frame, frame + 1]);
    lastMs = ms;
  }
  return found;
}
const sounded = (room) => stretches(room).filter((stretch) => stretch !== 'gap');
const anywhere = expect.any(Number);

async function setUp() {
  const room = new Room();
  await room.startPlayer('--latency', '200');
  const player = await room.connect();
  const start = (source, options) => play(source, { player, fadeMs: 0, ...options });
  return { room, player, start };
}

async function nullPlayer() {
  const player = await openPlayer({ device: 'null' });
  onTestFinished(() => player.close());
  return player;
}

describeWith(['the software card'], 'a sound', () => {
  test('starts at startMs, and of many seeks the last wins, to the frame', async () => {
    const { room, start } = await setUp();
    const sound = start(room.write('a.wav', file(1, 20 * SECOND)), { startMs: 1000 });
    await until(() => sound.position.ms > 1050);
    expect([sound.durationMs, sound.state]).toEqual([20_000, 'playing']);
    const places = await Promise.all([3000, 0, 19_750].map((ms) => sound.seek(ms)));
    expect(places.map(({ frames }) => frames)).toEqual([948_000, 948_000, 948_000]);
    const { frames, stopped } = await sound;
    expect(sounded(room)).toEqual([
      [1, SECOND, anywhere],
      [1, 948_000, 960_000],
    ]);
    // What was jumped over is not counted as heard.
    expect(frames).toBeLessThanOrEqual(room.audible.length);
    expect([stopped, sound.position.ms, sound.state]).toEqual([false, 20_000, 'ended']);
  });

  test('takes every call at once, and a seek keeps a pause', async () => {
    const { room, start } = await setUp();
    const sound = start(file(1, SECOND));
    await Promise.all([sound.pause(), sound.setVolume(1), sound.seek(250), sound.setSpeed(1)]);
    await until(() => sound.state === 'paused');
    expect(await sound.seek(900)).toEqual({ frames: 43_200, ms: 900 });
    await until(() => sound.state === 'paused');
    expect(room.audible).toEqual([]);
    await sound.resume();
    await sound;
    expect(stretches(room)).toEqual([[1, 43_200, SECOND]]);
  });

  test('fades out and in at a seek', async () => {
    const { room, start } = await setUp();
    const sound = start(wav(STEREO, Buffer.from(new Int16Array(20 * SECOND).fill(24_000).buffer)), {
      fadeMs: 5,
    });
    await until(() => sound.position.ms > 50);
    await sound.seek(9900);
    await sound;
    const levels = room.audible.map(({ left }) => left);
    const steps = levels.slice(1).map((level, i) => Math.abs(level - levels[i]));
    expect(Math.min(...levels)).toBeLessThan(300);
    expect(steps.filter((step) => step > 300)).toEqual([]);
  });

  test.each([
    ['bytes', (bytes) => bytes],
    ['a source that cannot seek', (bytes) => [bytes.subarray(0, 999), bytes.subarray(999)]],
  ])('loops %s with no gap, from the start after the first time', async (_, wrap) => {
    const { room, start } = await setUp();
    const { frames } = await start(wrap(file(1, 4801)), { loop: 3, startMs: 50 });
    expect(stretches(room)).toEqual([
      [1, 2400, 4801],
      [1, 0, 4801],
      [1, 0, 4801],
    ]);
    expect(frames).toBe(3 * 4801 - 2400);
  });

  test('loops a few frames exactly, in large blocks, and ends at their end', async () => {
    const { room, player, start } = await setUp();
    const createStream = player.createStream.bind(player);
    let write;
    player.createStream = (options) => {
      const stream = createStream(options);
      write = vi.spyOn(stream, 'write');
      return stream;
    };
    const sound = start(file(1, 7), { loop: 3000 });
    expect([(await sound).frames, sound.position.frames]).toEqual([21_000, 7]);
    expect(stretches(room)).toEqual(Array.from({ length: 3000 }, () => [1, 0, 7]));
    expect(write.mock.calls.length).toBeLessThan(20);
  });

  test('keeps a volume that another program set, over a seek near its end', async () => {
    const { player, start } = await setUp();
    const sound = start(file(1, SECOND));
    await until(() => sound.position.ms > 0);
    await sound.pause();
    await player.setVolume(0.25);
    await sound.seek(100);
    const stream = await until(async () => (await player.status()).streams[0]);
    expect(stream.volume).toBe(0.25);
    await sound.stop();
  });

  test('skips forward in a pipe, and plays on when it is asked to go back', async () => {
    const { room, start } = await setUp();
    const sound = start([file(1, 20 * SECOND)]);
    await until(() => sound.position.ms > 50);
    await expect(sound.seek(0)).rejects.toMatchObject({ code: 'UNSUPPORTED_OPERATION' });
    const { frames } = await sound.pause();
    // This is within what the player holds, and the next is far past it.
    await sound.seek((frames + 4800) / 48);
    await sound.resume();
    await until(() => sound.position.frames > frames + 7200);
    await sound.seek(19_900);
    await sound;
    expect(sounded(room)).toEqual([
      [1, 0, frames],
      [1, frames + 4800, anywhere],
      [1, 955_200, 960_000],
    ]);
  });

  describe('in a queue', () => {
    test('keeps its place and stays gapless, after a seek that follows its last frame', async () => {
      const { room, start } = await setUp();
      // Each has a connection of its own, as it has by default.
      const options = { queue: 'q', player: room.socket };
      const sounds = [1.9 * SECOND, 4800, 4800].map((frames, i) =>
        start(file(i + 1, frames), options),
      );
      await until(() => sounds[0].position.ms > 20 && sounds[2].state === 'queued');
      await sounds[0].seek(1600);
      const results = await Promise.all(sounds);
      expect(stretches(room).slice(-3)).toEqual([
        [1, 76_800, 91_200],
        [2, 0, 4800],
        [3, 0, 4800],
      ]);
      expect(sounded(room)).toHaveLength(4);
      expect(results.slice(1)).toEqual(
        [0, 1].map(() => ({ frames: 4800, ms: 100, stopped: false })),
      );
    });

    test("keeps its place before and after other programs' streams", async () => {
      const { room, player, start } = await setUp();
      const [before, other] = [
        player.createStream({ format: STEREO, queue: 'q' }),
        await room.connect(),
      ];
      const sound = start(file(2, SECOND), { queue: 'q' });
      await until(async () => (await player.status()).streams[1]?.bufferedMs === 1000);
      const after = other.createStream({ format: STEREO, queue: 'q' }).end(numbered(3, 4800));
      await other.status();
      await sound.seek(900);
      before.end(numbered(1, 4800));
      await Promise.all([sound, new Promise((resolve) => after.on('finish', resolve))]);
      expect(sounded(room)).toEqual([
        [1, 0, 4800],
        [2, 43_200, SECOND],
        [3, 0, 4800],
      ]);
    });

    test('is heard in the order of the calls, and one that fails gives up its place', async () => {
      const { room, player, start } = await setUp();
      const [slow, failing] = [new PassThrough(), new PassThrough()];
      const sounds = [slow, failing, file(2, 4800)].map((source) => start(source, { queue: 'q' }));
      const outcomes = Promise.allSettled(sounds);
      await until(async () => (await player.status()).streams.length === 3);
      failing.destroy(new Error('No speech today'));
      slow.end(file(1, SECOND));
      expect((await outcomes).map(({ status }) => status)).toEqual([
        'fulfilled',
        'rejected',
        'fulfilled',
      ]);
      expect(stretches(room)).toEqual([
        [1, 0, SECOND],
        [2, 0, 4800],
      ]);
    });

    test('holds its place against another process while its source is slow', async () => {
      const { room, player, start } = await setUp();
      const slow = new PassThrough();
      const sound = start(slow, { queue: 'q' });
      await until(async () => (await player.status()).streams.length === 1);
      const later = room.succeed([...WAVEPIPE, 'play', '--queue', 'q', '--fade', '0'], {
        input: file(2, 4800),
      });
      await until(async () => (await player.status()).streams.length === 2);
      slow.end(file(1, 4800));
      await Promise.all([sound, later]);
      expect(sounded(room)).toEqual([
        [1, 0, 4800],
        [2, 0, 4800],
      ]);
    });

    test('is stopped from outside while it waits for its source or its turn', async () => {
      const { room, player, start } = await setUp();
      const sounds = [new PassThrough(), file(2, 4800)].map((source) =>
        start(source, { queue: 'q' }),
      );
      await until(async () => (await player.status()).streams.length === 2);
      await player.stop();
      expect(await Promise.all(sounds)).toEqual(
        [0, 1].map(() => ({ frames: 0, ms: 0, stopped: true })),
      );
      expect(room.audible).toEqual([]);
    });
  });

  test('is played by the command with --start and --loop, from a URL', async () => {
    const { room } = await setUp();
    const { url } = await serveBytes(file(1, 9600));
    await room.succeed([
      ...WAVEPIPE,
      'play',
      url.href,
      '--start',
      '0:00.1',
      '--loop',
      '2',
      '--fade',
      '0',
    ]);
    expect(stretches(room)).toEqual([
      [1, 4800, 9600],
      [1, 0, 9600],
    ]);
  });
});

describe('the end of a sound', () => {
  test('stop() gives the place, and the sound what was heard', async () => {
    const sound = play(file(1, 20 * SECOND), {
      player: await nullPlayer(),
      startMs: 5000,
      loop: true,
    });
    await until(() => sound.position.ms > 5020);
    const { frames } = await sound.stop();
    expect(await sound).toMatchObject({ frames: frames - 5 * SECOND, stopped: true });
    expect(await sound.seek(0)).toMatchObject({ frames });
  });

  test('a seek past the end ends it, even in a loop', async () => {
    const player = await nullPlayer();
    for (const source of [file(1, SECOND), [file(1, SECOND)]]) {
      const sound = play(source, { player, loop: true });
      await until(() => sound.position.ms > 0);
      await sound.seek(60_000);
      expect([(await sound).stopped, sound.position.ms]).toEqual([false, 1000]);
    }
  });

  test('a change of speed leaves positions in the time of the source', async () => {
    const sound = play(file(1, SECOND), { player: await nullPlayer(), speed: 2 });
    await sound.setSpeed(3);
    await expect(sound.setSpeed(4)).rejects.toMatchObject({ code: 'BAD_OPTION' });
    expect([(await sound).frames, sound.position.frames]).toEqual([SECOND, SECOND]);
  });

  test("a source's error is the user's own, with what was heard", async () => {
    const player = await nullPlayer();
    const failWith = (error) =>
      play(
        (async function* () {
          yield numbered(1, 480);
          throw error;
        })(),
        { player, format: STEREO },
      ).catch((thrown) => thrown);
    const [mine, frozen] = [new TypeError('terminated'), Object.freeze(new Error('frozen'))];
    expect(await failWith(mine)).toBe(mine);
    expect(mine.position).toEqual({ frames: 480, ms: 10 });
    expect(await failWith(frozen)).toMatchObject({ cause: frozen, position: { frames: 480 } });
  });

  test.each([[{ loop: 0 }], [{ loop: 1.5 }], [{ startMs: -1 }], [{ speed: 9 }]])(
    '%o is refused',
    async (options) => {
      const sound = play(file(1, 480), { player: await nullPlayer(), ...options });
      await expect(sound).rejects.toMatchObject({ code: 'BAD_OPTION' });
      expect(sound.state).toBe('ended');
    },
  );

  test('a response that has been read is refused', async () => {
    const response = new Response(file(1, 480));
    await response.arrayBuffer();
    await expect(play(response, { player: await nullPlayer() })).rejects.toMatchObject({
      code: 'BAD_OPTION',
      message: expect.stringContaining('read already'),
    });
  });

  test('input with no audio gives a warning, and a Blob and a Response play', async () => {
    const [player, warnings] = [await nullPlayer(), []];
    const options = { player, format: STEREO, onWarning: (text) => warnings.push(text) };
    const results = [];
    for (const source of [new Response(''), new Blob([file(1, 480)]), new Response(file(1, 480))])
      results.push((await play(source, options)).frames);
    expect([results, warnings]).toEqual([[0, 480, 480], ['There is no audio in it.']]);
    await expect(play(new Response('{"error":"quota"}', { status: 429 }), options)).rejects.toThrow(
      /429.*quota/,
    );
  });
});

async function serve(handle) {
  const open = new Set();
  const server = createServer((request, response) => {
    open.add(response.on('close', () => open.delete(response)));
    handle(request, response);
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: new URL(`http://127.0.0.1:${server.address().port}/a?key=secret`), open };
}

/** Serves a file by ranges of up to `maxBytes`, behind a redirect. */
async function serveBytes(bytes, maxBytes = 100_000) {
  const starts = [];
  const server = await serve((request, response) => {
    if (request.url !== '/file') return response.writeHead(302, { location: '/file' }).end();
    const start = Number(/\d+/.exec(request.headers.range)[0]);
    const part = bytes.subarray(start, start + maxBytes);
    starts.push(start);
    response
      .writeHead(206, {
        'content-range': `bytes ${start}-${start + part.length - 1}/${bytes.length}`,
      })
      .end(part);
  });
  return { ...server, starts };
}

describe('a URL', () => {
  test('that gives a bad status is an error that names it, and keeps the query out', async () => {
    const { url } = await serve((_, response) => response.writeHead(404).end('No such talk'));
    const { code, message } = await play(url, { spawn: false, player: await nullPlayer() }).catch(
      (error) => error,
    );
    expect([code, message.includes('secret')]).toEqual(['FILE_ERROR', false]);
    expect(message).toMatch(/404 Not Found.*No such talk/);
  });

  test('that stalls times out, after what came has been heard', async () => {
    const { url, open } = await serve((_, response) =>
      response.write(file(1, 4800).subarray(0, 44 + 1920)),
    );
    await expect(play(url, { player: await nullPlayer(), timeoutMs: 1000 })).rejects.toMatchObject({
      code: 'SOCKET_TIMEOUT',
      position: { frames: 480 },
    });
    await until(() => open.size === 0);
  });

  test('that never ends cannot seek back, and an abort closes its connection', async () => {
    const { url, open } = await serve((_, response) => response.write(numbered(1, 5 * SECOND)));
    const control = new AbortController();
    const sound = play(url, { player: await nullPlayer(), format: STEREO, signal: control.signal });
    await until(() => sound.position.ms > 0);
    await expect(sound.seek(0)).rejects.toMatchObject({ code: 'UNSUPPORTED_OPERATION' });
    expect([sound.durationMs, open.size]).toEqual([undefined, 1]);
    control.abort();
    await expect(sound).rejects.toMatchObject({ code: 'ABORT_ERR' });
    await until(() => open.size === 0);
  });

  test('is never fetched from a string', async () => {
    const { url, starts } = await serveBytes(file(1, 480));
    await expect(play(url.href, { player: await nullPlayer() })).rejects.toThrow('new URL');
    expect(starts).toEqual([]);
  });

  describeWith(['ffmpeg'], 'whose server takes ranges', () => {
    test.each(['wav', 'flac', 'mp3', 'ogg'])(
      'is sought in without fetching all of the %s',
      async (type) => {
        const path = new Room({ card: false }).path(`a.${type}`);
        const quality = type === 'ogg' ? '-q:a 10' : '-b:a 320k -compression_level 9';
        const flags = `-v error -f lavfi -i anoisesrc=r=48000:d=60:seed=1 -ac 2 -sample_fmt ${type === 'mp3' || type === 'ogg' ? 'fltp' : 's16'} ${quality}`;
        const bytes = execFileSync('sh', ['-c', `ffmpeg ${flags} ${path} && cat ${path}`], {
          maxBuffer: 2 ** 26,
        });
        const { url, starts } = await serveBytes(bytes, 32_768);
        const { frames } = await play(url, { player: await nullPlayer(), startMs: 59_900 });
        expect(frames).toBe(4800);
        expect(starts.length * 32_768).toBeLessThan(bytes.length / 2);
      },
    );
  });
});
