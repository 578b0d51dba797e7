// The kinds of chunk that speech SDKs give, and options under other libraries' names.
import { openAsBlob, readFileSync, writeFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect, openPlayer, play, record, serve } from 'wavepipe';
import { WaveIn, WaveOut } from 'wavepipe/player';
import { scratch } from '../support/processes.js';

const mono = (encoding) => ({ rate: 48000, channels: 1, encoding });
const S16 = mono('s16le');

/** The samples that reach a 16-bit device while `work` runs. */
async function heardDuring(work) {
  const path = `${scratch()}/out.raw`;
  const player = await openPlayer({ device: `file:${path}`, channels: 1, rate: 48000 });
  await work(player).finally(() => player.close());
  return [...new Int16Array(Uint8Array.from(readFileSync(path)).buffer)].filter(Boolean);
}

const blobOf = (...samples) => new Blob([Int16Array.from(samples)]);

describe.each([
  ['a Float32Array', Float32Array.of(0.5, -0.25, 7, NaN), 's16le', [16384, -8192, 32767]],
  ['a Float64Array', Float64Array.of(0.5, -0.25), 's24be', [16384, -8192]],
  ['a part of a Float32Array', Float32Array.of(1, 0.5, 1).subarray(1, 2), 'mulaw', [16764]],
  ['an Int16Array', Int16Array.of(16384, -3), 'f32le', [16384, -3]],
  ['an Int32Array, as bytes,', Int32Array.of(0x20001), 's16le', [1, 2]],
  ['a Blob', blobOf(5, 6), 's16le', [5, 6]],
])('%s', (_, chunk, encoding, samples) => {
  const format = mono(encoding);
  test.each([
    ['written to a stream', (player) => finished(player.createStream({ format }).end(chunk))],
    [
      'piped to a stream',
      (player) => pipeline(Readable.from([chunk]), player.createStream({ format })),
    ],
    ['played', (player) => play(chunk, { player, format })],
    ['played from an iterable', (player) => play([chunk], { player, format })],
    ['played from a Readable', (player) => play(Readable.from([chunk]), { player, format })],
    [
      'played from a web stream',
      (player) => play(ReadableStream.from([chunk]), { player, format }),
    ],
  ])('is heard as its samples when %s', async (_way, work) => {
    expect(await heardDuring(work)).toEqual(samples);
  });
});

test('Blobs keep their place among other writes, heard() and flush()', async () => {
  const slow = (blob) => Object.assign(blob, { arrayBuffer: () => new Promise(() => {}) });
  const heard = await heardDuring(async (player) => {
    const stream = player.createStream({ format: S16, fadeMs: 0 });
    stream.write(slow(blobOf(91)));
    stream.write(blobOf(92));
    void stream.flush();
    stream.write(blobOf(1, 2));
    stream.write(Int16Array.of(3));
    stream.write(blobOf());
    stream.write(blobOf(4));
    expect(await stream.heard()).toMatchObject({ frames: 4 });
    stream.write(blobOf(93));
    expect(await stream.stop()).toMatchObject({ frames: 4 });
  });
  expect(heard).toEqual([1, 2, 3, 4]);
});

test('a Blob that cannot be read fails its stream with the reason', async () => {
  const path = `${scratch()}/a.raw`;
  writeFileSync(path, Buffer.alloc(100));
  const blob = await openAsBlob(path);
  writeFileSync(path, Buffer.alloc(50));
  await using player = await openPlayer({ device: 'null' });
  await expect(finished(player.createStream({ format: S16 }).end(blob))).rejects.toMatchObject({
    code: 'FILE_ERROR',
    message: expect.stringContaining('A Blob could not be read'),
  });
});

describe('a misspelt option', () => {
  function watchWarnings() {
    const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => spy.mockRestore());
    return spy.mock.calls;
  }

  const device = 'null';
  const format = S16;

  test('reaches an onWarning once, although record() checks its options twice', async () => {
    await using player = await openPlayer({ device });
    const onWarning = vi.fn();
    await record({ player, device, format, cancelEco: true, onWarning });
    expect(onWarning.mock.calls).toEqual([[expect.stringContaining('Did you mean cancelEcho?')]]);
  });

  test.each([
    [
      'echoCancellation',
      'cancelEcho',
      (player, extra) => record({ player, device, format, ...extra }),
    ],
    ['chunk_frames', 'chunkFrames', (player, extra) => player.record({ device, format, ...extra })],
    ['channels', 'format.channels', (player, extra) => player.record({ device, format, ...extra })],
    ['sampleRate', 'format.rate', (player, extra) => player.createStream({ format, ...extra })],
    ['volumne', 'volume', (player, extra) => play(Buffer.alloc(2), { player, format, ...extra })],
    ['deviceId', 'device', async (_, extra) => (await openPlayer({ device, ...extra })).close()],
    [
      'latency',
      'latencyMs',
      async (_, extra) => (await WaveOut.open({ device, format, ...extra })).close(),
    ],
    [
      'bitDepth',
      'format.encoding',
      async (_, extra) => (await WaveIn.open({ device, format, ...extra })).close(),
    ],
    [
      'keepawake',
      'keepAwake',
      async (_, extra) => (await serve({ device, name: `${scratch()}/s`, ...extra })).close(),
    ],
    [
      'spwan',
      'spawn',
      (_, extra) => connect({ name: `${scratch()}/s`, spawn: false, ...extra }).catch(() => {}),
    ],
  ])('such as %s is reported once, as %s, and the call works', async (key, meant, call) => {
    const warnings = watchWarnings();
    await using player = await openPlayer({ device });
    for (let i = 0; i < 2; i++) await call(player, { [key]: 1, userData: 1, id: 1, type: 1 });
    expect(warnings).toEqual([
      [
        `wavepipe has no option "${key}", and ignores it. Did you mean ${meant}?`,
        { code: 'WAVEPIPE_UNKNOWN_OPTION' },
      ],
    ]);
  });

  test('goes to onWarning if the call has one', async () => {
    const [warnings, onWarning] = [watchWarnings(), vi.fn()];
    await using player = await openPlayer({ device });
    await play(Buffer.alloc(2), { player, format: { ...format, bitDepth: 16 }, onWarning });
    expect(onWarning.mock.calls).toEqual([
      [expect.stringContaining('Did you mean format.encoding?')],
    ]);
    expect(warnings).toEqual([]);
  });

  test('is named by the error, if the format lacks a field because of it', async () => {
    watchWarnings();
    await using player = await openPlayer({ device });
    expect(() =>
      player.createStream({ format: { sampleRate: 8000, channels: 1, encoding: 'u8' } }),
    ).toThrow('The format has no rate. Write rate in place of "sampleRate"');
  });
});
