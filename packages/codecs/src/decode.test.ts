// The compressed formats and the sniffing, on files that ffmpeg makes. containers.test.ts has the rest.
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, Converter } from '@wavepipe/pcm';
import { describeWith } from '../../../tests/support/needs.js';
import { cut, firstDifference, fitSine, floatsOf } from '../../pcm/src/testing/signals.js';
import { decode } from './decode.js';
import { openSource } from './sources/source.js';

const FRAMES = 24_000;
const RAW = { rate: 24000, channels: 1, encoding: 's16le' };
const ID3 = Buffer.concat([Buffer.from('ID3\x04\0\0\0\0\0\x14', 'latin1'), Buffer.alloc(20)]);
const CODECS = {
  FLAC: '-f flac',
  MP3: '-f mp3',
  Vorbis: '-c:a libvorbis -f ogg',
  Opus: '-c:a libopus -f ogg',
};

const made = new Map();
/** Half a second of 1 kHz, written to a pipe as a TTS service would. */
function encoded(flags) {
  const args = `-v error -f lavfi -i sine=1000:r=48000:d=0.5 -bitexact ${flags} -`.split(' ');
  if (!made.has(flags)) made.set(flags, execFileSync('ffmpeg', args));
  return made.get(flags);
}

async function read(chunks, rawFormat) {
  const [pieces, warnings] = [[], []];
  let converter;
  for await (const part of decode(openSource(chunks), { rawFormat })) {
    if (part.type === 'format')
      converter = new Converter(part.format, { ...part.format, encoding: 'f32le' });
    else if (part.type === 'warning') warnings.push(part.message);
    else {
      expect(part.bytes.length % bytesPerFrame(converter.from)).toBe(0);
      pieces.push(converter.write(part.bytes));
    }
  }
  return { samples: floatsOf(Buffer.concat(pieces)), warnings };
}

describeWith(['ffmpeg'], 'compressed files', () => {
  describe.each(Object.entries(CODECS))('%s', (name, flags) => {
    test('gives its tone, the same however it is cut', async () => {
      const { samples, warnings } = await read([encoded(flags)]);
      const { amplitude, snrDb } = fitSine(samples, 1000, 48000, 3000, 21_000);
      // An MP3 that was written to a pipe does not say how much of it is padding.
      expect(samples.length - FRAMES).toBeLessThanOrEqual(name === 'MP3' ? 2304 : 0);
      expect([samples.length >= FRAMES, snrDb > 25, warnings]).toEqual([true, true, []]);
      expect(amplitude).toBeCloseTo(0.125, 1);
      const pieces = await read(cut(encoded(flags), [1, 7, 300, 2, 1021]));
      expect(firstDifference(pieces.samples, samples)).toBe(-1);
    });

    test('plays twice when it comes twice, tagged or not', async () => {
      const once = await read([encoded(flags)]);
      const twice = await read([ID3, encoded(flags), encoded(flags)]);
      expect([twice.samples.length, twice.warnings]).toEqual([2 * once.samples.length, []]);
    });

    test('that is cut off plays what is there, with a warning', async () => {
      const file = encoded(`${flags} -page_duration 50000`);
      const whole = await read([file]);
      const { samples, warnings } = await read([file.subarray(0, -700)]);
      expect(samples.length).toBeGreaterThan(FRAMES / 3);
      expect(firstDifference(samples, whole.samples)).toBe(samples.length);
      expect(warnings).toEqual([expect.stringContaining('cut off')]);
    });

    test('that is corrupted gives audio or a WavepipeError, and prints nothing', async () => {
      const printed = ['log', 'warn', 'error'].map((method) => vi.spyOn(console, method));
      const damage = fc.array(fc.tuple(fc.oneof(fc.nat(200), fc.nat()), fc.nat(255)), {
        minLength: 1,
        maxLength: 4,
      });
      await fc.assert(
        fc.asyncProperty(damage, fc.nat(), async (changes, end) => {
          const file = Buffer.from(encoded(flags));
          // The signature stays, as other files are ffmpeg's.
          for (const [at, byte] of changes) file[4 + (at % (file.length - 4))] = byte;
          const outcome = await read([
            file.subarray(0, end % 2 ? undefined : 4 + (end % file.length)),
          ]).catch((error) => error);
          expect(outcome instanceof WavepipeError || outcome.samples.every(Number.isFinite)).toBe(
            true,
          );
        }),
        { numRuns: Number(process.env.FUZZ_RUNS ?? 0) / 20 || 25 },
      );
      for (const spy of printed) expect(spy).not.toHaveBeenCalled();
    });
  });

  test.each([
    '-f adts',
    '-f caf',
    '-c:a adpcm_ms -f wav',
    '-f webm',
    '-movflags empty_moov -f mp4',
  ])('what ffmpeg writes with %s is read through ffmpeg', async (flags) => {
    const { samples } = await read([encoded(flags)]);
    expect(samples.length).toBeGreaterThanOrEqual(FRAMES);
    expect(fitSine(samples, 1000, 48000, 3000, 21_000).snrDb).toBeGreaterThan(20);
  });
});

test.each([
  ['JSON', Buffer.from('{"error":{"message":"Invalid key"}}')],
  ['HTML', Buffer.from('<!DOCTYPE html><title>Invalid key</title>')],
  ['text with a byte-order mark', Buffer.from('\ufeffInvalid key\r\n')],
  ['UTF-16', Buffer.from('\ufeff{"error":"Invalid key"}', 'utf16le')],
])('%s is never played, whether or not a format is given', async (_, bytes) => {
  for (const format of [undefined, RAW, { ...RAW, encoding: 'mulaw' }]) {
    await expect(read(cut(bytes, [3]), format)).rejects.toMatchObject({
      code: 'NOT_AUDIO',
      message: expect.stringContaining('Invalid key'),
    });
  }
});

test('raw PCM plays with a format, and asks for one without', async () => {
  const samples = Int16Array.from({ length: 4000 }, (_, i) => 9000 * Math.sin(i / 9));
  expect((await read([samples], RAW)).samples).toEqual(
    Float32Array.from(samples, (sample) => sample / 32768),
  );
  await expect(read([samples])).rejects.toMatchObject({
    code: 'FORMAT_NEEDED',
    message: expect.stringContaining('--rate'),
  });
});
