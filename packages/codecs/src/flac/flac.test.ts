import fc from 'fast-check';
import { expect, test } from 'vitest';
import { describeWith } from '../../../../tests/support/needs.js';
import { cut, noise } from '../../../pcm/src/testing/signals.js';
import { distance, heard, saved } from '../testing/files.js';

const field = (value, bits) => BigInt.asUintN(bits, BigInt(value)).toString(2).padStart(bits, '0');
const pack = (bits) =>
  Buffer.from(bits.match(/.{1,8}/g).map((byte) => parseInt(byte.padEnd(8, '0'), 2)));

function withCrc(bytes, bits, polynomial) {
  let crc = 0;
  for (const byte of bytes) {
    crc ^= byte << (bits - 8);
    for (let i = 0; i < 8; i++) crc = (crc << 1) ^ (crc >> (bits - 1) ? polynomial : 0);
  }
  return Buffer.concat([bytes, pack(field(crc, bits))]);
}

const STEREO_MODES = {
  1: (left, right) => [
    [left, 0],
    [right, 0],
  ],
  8: (left, right) => [
    [left, 0],
    [left - right, 1],
  ],
  9: (left, right) => [
    [left - right, 1],
    [right, 0],
  ],
  10: (left, right) => [
    [Math.floor((left + right) / 2), 0],
    [left - right, 1],
  ],
};

/** Stereo FLAC of plain samples. Its frames are numbered by sample without saying so, as of old. */
function flac(bits, blocks) {
  const total = blocks.reduce((sum, { pairs }) => sum + pairs.length, 0);
  const info =
    field(16, 16) +
    field(4096, 16) +
    field(0, 48) +
    field(blocks[0].rate, 20) +
    field(1, 3) +
    field(bits - 1, 5) +
    field(total, 36);
  let first = 0;
  const frames = blocks.map(({ rate, mode, pairs }) => {
    const codes = pack(`11111111111110000111${field(13, 4)}${field(mode, 4)}0000`);
    const sizes = pack(field(pairs.length - 1, 16) + field(rate, 16));
    const head = withCrc(
      Buffer.concat([codes, Buffer.from(String.fromCodePoint(first)), sizes]),
      8,
      0x107,
    );
    first += pairs.length;
    const coded = pairs.map((pair) => STEREO_MODES[mode](...pair));
    const subframe = (channel) =>
      `00000010${coded.map((both) => field(both[channel][0], bits + both[channel][1])).join('')}`;
    return withCrc(Buffer.concat([head, pack(subframe(0) + subframe(1))]), 16, 0x18005);
  });
  return Buffer.concat([
    Buffer.from('fLaC\x80\0\0\x22', 'latin1'),
    pack(info),
    Buffer.alloc(16),
    ...frames,
  ]);
}

function blockOf(bits, { frames, seed, ...rest }) {
  const values = [...noise(2 * frames, seed)].map((value) =>
    Math.floor(value * (2 ** (bits - 1) - 1)),
  );
  return {
    ...rest,
    pairs: Array.from({ length: frames }, (_, i) => values.slice(2 * i, 2 * i + 2)),
  };
}

const samplesOf = (bits, blocks) =>
  Float32Array.from(
    blocks.flatMap(({ pairs }) => pairs.flat()),
    (value) => value / 2 ** (bits - 1),
  );

test('every depth, stereo mode, block size and change of rate is exact, however it is cut', async () => {
  const block = fc.record({
    rate: fc.constantFrom(8000, 44100),
    mode: fc.constantFrom(1, 8, 9, 10),
    frames: fc.integer({ min: 1, max: 200 }),
    seed: fc.integer({ min: 1, max: 1e6 }),
  });
  const [depth, size] = [fc.integer({ min: 4, max: 32 }), fc.integer({ min: 1, max: 500 })];
  await fc.assert(
    fc.asyncProperty(
      depth,
      fc.array(block, { minLength: 1, maxLength: 5 }),
      size,
      async (bits, plans, pieceBytes) => {
        const blocks = plans.map((plan) => blockOf(bits, plan));
        const { samples, formats, warnings } = await heard(cut(flac(bits, blocks), [pieceBytes]));
        const rates = blocks.map(({ rate }) => rate).filter((rate, i, all) => rate !== all[i - 1]);
        expect([distance(samples, samplesOf(bits, blocks)), warnings]).toEqual([0, []]);
        expect(formats.map(({ rate }) => rate)).toEqual(rates);
      },
    ),
  );
});

test('old variable blocks are sought in to the frame', async () => {
  const plans = Array.from({ length: 60 }, (_, i) => ({
    rate: 8000,
    mode: 1,
    frames: 300 + 7 * i,
    seed: i + 1,
  }));
  const blocks = plans.map((plan) => blockOf(16, plan));
  const { samples } = await heard(flac(16, blocks), 3000);
  expect(distance(samples, samplesOf(16, blocks).subarray(2 * 24_000))).toBe(0);
});

describeWith(['ffmpeg'], 'predicted frames', () => {
  const settings = ['0', '5', '8', '12'].flatMap((level) => [
    [level, 's16'],
    [level, 's32'],
  ]);
  test.each(settings)('of level %s, from %s, are exact', async (level, format) => {
    const flacFile = saved(`-sample_fmt ${format} -compression_level ${level} -f flac`);
    const wavFile = saved(`-c:a pcm_s${format === 's16' ? 16 : 24}le -f wav`);
    expect(
      distance((await heard(cut(flacFile, [333]))).samples, (await heard(wavFile)).samples),
    ).toBe(0);
  });
});
