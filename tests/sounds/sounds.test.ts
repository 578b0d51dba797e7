// The sound that play() gives, judged by the frames that reached the card.
import { execFileSync } from 'node:child_process';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openPlayer, play } from 'wavepipe';
import { describeWith } from '../support/needs.js';
import { file, ignoringGaps, numbered, SECOND, stretches } from '../support/numbered.js';
import { until, WAVEPIPE } from '../support/processes.js';
import { Room, STEREO, wav } from '../support/room.js';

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
    expect(ignoringGaps(room)).toEqual([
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
    const openSound = player.openSound.bind(player);
    let write;
    player.openSound = (...args) => {
      const channel = openSound(...args);
      write = vi.spyOn(channel, 'write');
      return channel;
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
    expect(ignoringGaps(room)).toEqual([
      [1, 0, frames],
      [1, frames + 4800, anywhere],
      [1, 955_200, 960_000],
    ]);
  });

  test('takes a burst of seeks with one flush, and decodes for the last alone', async () => {
    const { player, start } = await setUp();
    const blob = new Blob([file(1, 20 * SECOND)]);
    const sound = start(blob);
    await until(() => sound.position.ms > 0);
    await sound.pause();
    const slice = vi.spyOn(blob, 'slice');
    const places = await Promise.all(Array.from({ length: 30_000 }, (_, i) => sound.seek(i / 2)));
    expect(new Set(places.map(({ ms }) => ms))).toEqual(new Set([14_999.5]));
    expect(slice.mock.calls.length).toBeLessThan(10);
    // A flush for each would have been a flood, which costs the connection.
    expect((await player.status()).streams).toHaveLength(1);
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
