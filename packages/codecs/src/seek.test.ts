// A reading that starts anywhere gives what one from the start would have.
import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { describeWith } from '../../../tests/support/needs.js';
import { scratch } from '../../../tests/support/processes.js';
import { measure } from './decode.js';
import { openSource } from './sources/source.js';
import { distance, heard, saved } from './testing/files.js';

/** How far a sample may be from the one that decoding from the start gives. */
const TOLERANCES = {
  '-c:a pcm_s24le -f wav': 0,
  '-f aiff': 0,
  '-f flac': 0,
  '-f mp3': 1e-6,
  '-ar 44100 -q:a 5 -f mp3': 1e-6,
  '-ar 24000 -b:a 8k -f mp3': 1e-6,
  '-write_xing 0 -f mp3': 1e-6,
  '-q:a 8 -f ogg': 1e-6,
  '-b:a 128k -f opus': 1e-4,
};

async function expectRest(source, whole, ms, tolerance) {
  const { rate, channels } = whole.formats[0];
  const { samples, warnings } = await heard(source, ms);
  const rest = whole.samples.subarray(Math.round((ms * rate) / 1000) * channels);
  expect(warnings).toEqual([]);
  expect(distance(samples, rest)).toBeLessThanOrEqual(tolerance);
}

describeWith(['ffmpeg'], 'seeking', () => {
  describe.each(Object.entries(TOLERANCES))('%s', (flags, tolerance) => {
    test('lands on the frame, in a file, in two that are joined, and in a pipe', async () => {
      const file = saved(flags, 6);
      const twice = Buffer.concat([file, file]);
      const whole = await heard(twice);
      const share = fc.integer({ min: 0, max: 12_500_000 }).map((micros) => micros / 1000);
      await fc.assert(
        fc.asyncProperty(fc.noBias(share), fc.boolean(), (ms, isPipe) =>
          expectRest(isPipe ? [twice] : twice, whole, ms, tolerance),
        ),
        { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 12) },
      );
      await expectRest(file, await heard(file), 5990, tolerance);
      const { rate, channels } = whole.formats[0];
      expect(await measure(openSource(twice), {})).toBeCloseTo(
        (whole.samples.length / channels / rate) * 1000,
        6,
      );
    });
  });

  test.each(['-f ipod', '-f adts'])('%s is sought in through ffmpeg', async (format) => {
    const path = `${scratch()}/file`;
    // AAC's noise substitution is random, so two decodings would differ.
    writeFileSync(path, saved(`-ac 1 -ar 16000 -aac_pns 0 ${format}`, 26));
    const whole = await heard(path);
    for (const ms of [1234, 24_567, 99_000]) await expectRest(path, whole, ms, 1e-4);
  });
});
