import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Converter, ENCODINGS } from '@wavepipe/pcm';
import { describeWith } from '../../../../tests/support/needs.js';
import { bytesOf, cut, noise, sine } from '../../../pcm/src/testing/signals.js';
import { ByteReader } from '../reading/byte-reader.js';
import { distance, heard, saved } from '../testing/files.js';
import { findFirstFile } from './detect.js';

const RAW = { rate: 24000, channels: 1, encoding: 's16le' };
const kindOf = (chunks, format) => findFirstFile(new ByteReader(chunks), format);

test('raw PCM is never taken for a file, nor for text when its format is given', async () => {
  const signal = fc.record({
    encoding: fc.constantFrom(...ENCODINGS),
    // Tones whose period is a whole number of samples repeat whatever looks like a frame's head.
    hz: fc.constantFrom(50, 100, 125, 250, 440, 500, 1000, 2000, 3000),
    toneDb: fc.integer({ min: 0, max: 110 }),
    noiseDb: fc.integer({ min: 0, max: 130 }),
    seed: fc.integer({ min: 1, max: 1e6 }),
  });
  await fc.assert(
    fc.asyncProperty(fc.noBias(signal), async ({ encoding, hz, toneDb, noiseDb, seed }) => {
      const hiss = noise(16_000, seed, 10 ** (-noiseDb / 20));
      const samples = sine(hz, 24000, 16_000, 10 ** (-toneDb / 20)).map(
        (value, i) => value + hiss[i],
      );
      const format = { ...RAW, encoding };
      const bytes = new Converter({ ...RAW, encoding: 'f32le' }, format).write(bytesOf(samples));
      expect(await kindOf([bytes], format)).toBeUndefined();
      // With no format, silence in A-law is a line of U's, and may be refused as that.
      expect(await kindOf([bytes]).catch(() => undefined)).toBeUndefined();
    }),
    {
      numRuns: fc.readConfigureGlobal().numRuns * 5,
      // Tones that hold long runs of heads of layers I and II.
      examples: [
        [{ encoding: 's24be', hz: 250, toneDb: 66, noiseDb: 125, seed: 211_952 }],
        [{ encoding: 's16be', hz: 3000, toneDb: 13, noiseDb: 84, seed: 824_639 }],
        [{ encoding: 's16le', hz: 50, toneDb: 20, noiseDb: 125, seed: 901_773 }],
        [{ encoding: 's32le', hz: 3000, toneDb: 19, noiseDb: 99, seed: 226_457 }],
        // Quiet noise that starts with three headers of free format.
        [{ encoding: 's16be', hz: 440, toneDb: 75, noiseDb: 70, seed: 64_380 }],
      ],
    },
  );
});

test.each([
  `data: {"audio":"${bytesOf(noise(200)).toString('base64')}"}\n\n`,
  bytesOf(noise(200)).toString('base64'),
  'Unauthorized',
  'Превышена квота запросов',
])('text is refused in every encoding: %#', async (text) => {
  for (const encoding of ENCODINGS)
    await expect(kindOf([Buffer.from(text)], { ...RAW, encoding })).rejects.toMatchObject({
      code: 'NOT_AUDIO',
    });
});

describeWith(['ffmpeg'], 'a stream of frames', () => {
  test.each([
    ['MP3', '-id3v2_version 0 -write_xing 0 -f mp3'],
    ['MP3', '-f mp2'],
    ['AAC', '-f adts'],
  ])('is found as %s from any byte, after any junk', async (kind, flags) => {
    const file = saved(flags, 2);
    await fc.assert(
      fc.asyncProperty(
        fc.nat(4000),
        fc.nat(300),
        fc.integer({ min: 16, max: 2000 }),
        async (start, junk, size) => {
          const bytes = Buffer.concat([bytesOf(noise(junk, start + 1)), file.subarray(start)]);
          expect(await kindOf(cut(bytes, [size]))).toBe(kind);
          expect(await kindOf([bytes], RAW)).toBe(kind);
        },
      ),
    );
  });

  test('that is joined in mid-frame comes to the same samples, with no warning', async () => {
    const file = saved('-id3v2_version 0 -write_xing 0 -f mp3', 2);
    const [whole, late] = [await heard(file), await heard(file.subarray(5000))];
    expect(late.warnings).toEqual([]);
    expect(distance(late.samples.subarray(-2000), whole.samples.subarray(-2000))).toBeLessThan(
      1e-5,
    );
  });

  test('of one frame plays', async () => {
    const frame = saved('-id3v2_version 0 -write_xing 0 -b:a 128k -f mp3').subarray(0, 384);
    expect((await heard(frame)).samples).toHaveLength(2 * 1152);
  });
});
