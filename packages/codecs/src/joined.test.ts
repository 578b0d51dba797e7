// Files of any kinds in one pipe, with any tags, cut anywhere.
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { describeWith } from '../../../tests/support/needs.js';
import { cut, noise, peakOf } from '../../pcm/src/testing/signals.js';
import { decode } from './decode.js';
import { openSource } from './sources/source.js';
import { distance, heard, saved } from './testing/files.js';

const latin1 = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')));
const le32 = (...values) => Buffer.from(Uint32Array.from(values).buffer);
const runs = (count) => ({ numRuns: Math.ceil((count * fc.readConfigureGlobal().numRuns) / 100) });

const APE_ITEM = latin1(le32(300, 0), 'Title\0', 'x'.repeat(300));
const apeMark = (flags) => latin1('APETAGEX', le32(2000, APE_ITEM.length + 32, 1, flags, 0, 0));
const ID3V1 = latin1('TAG', 'A title'.padEnd(125));
const ID3V2 = latin1('ID3\x04\0\0\0\0\x02\0', '\xff\xfb\x90\x00OggS\0'.padEnd(256, 'x'));
const TRAILERS = [
  latin1(''),
  latin1('\n'),
  Buffer.alloc(5000),
  ID3V1,
  ID3V2,
  latin1(apeMark(0xa0000000), APE_ITEM, apeMark(0x80000000)),
  latin1(APE_ITEM, apeMark(0), ID3V1),
  latin1('LYRICSBEGINLYR00600', 'la '.repeat(200), '000619LYRICS200', ID3V1),
];

const BUILT_IN = [
  '-f wav',
  '-metadata copyright=me -f aiff',
  '-f au',
  '-f flac',
  '-f mp3',
  '-ar 22050 -ac 1 -f mp3',
  '-f ogg',
  '-f opus',
];
const FOREIGN = [
  '-f ipod',
  '-f webm',
  '-live 1 -f webm',
  '-movflags empty_moov -f mp4',
  '-f caf',
  '-f oga',
  '-c:a adpcm_ms -f wav',
];

const anyCuts = fc
  .array(fc.integer({ min: 1, max: 3000 }), { minLength: 1 })
  .map((sizes) => [...sizes, 500]);
const alone = new Map();
const heardAlone = (flags) =>
  alone.get(flags) ?? alone.set(flags, heard([saved(flags)])).get(flags);

function joinsOf(kinds) {
  const file = fc.record({
    flags: fc.constantFrom(...kinds),
    hasId3: fc.boolean(),
    trailer: fc.constantFrom(...TRAILERS),
  });
  return fc.asyncProperty(
    fc.array(file, { minLength: 2, maxLength: 3 }),
    anyCuts,
    async (files, sizes) => {
      const pipe = files.flatMap(({ flags, hasId3, trailer }) => [
        hasId3 ? ID3V2 : '',
        saved(flags),
        trailer,
      ]);
      const { bytes, warnings } = await heard(cut(latin1(...pipe), sizes));
      const each = await Promise.all(files.map(({ flags }) => heardAlone(flags)));
      expect([warnings, bytes.equals(Buffer.concat(each.map((one) => one.bytes)))]).toEqual([
        [],
        true,
      ]);
    },
  );
}

describeWith(['ffmpeg'], 'files in one pipe', () => {
  test('give what each gives alone, and no warning', () => fc.assert(joinsOf(BUILT_IN), runs(100)));

  test('do so through ffmpeg too', () =>
    fc.assert(joinsOf([...FOREIGN, '-f mp3', '-f flac']), runs(12)));

  test.each(['-f mp3', '-f ogg', '-f opus', '-f ipod', '-f webm'])(
    '%s has no padding left',
    async (flags) => {
      expect((await heardAlone(flags)).samples).toHaveLength(2 * 19_200);
    },
  );

  test.each(['-f adts', '-f mp2', '-f ac3', '-f wv', '-ar 44100 -f flv', '-f adx', '-f wtv'])(
    '%s ends where the next begins',
    async (flags) => {
      const { bytes, warnings } = await heard([saved(flags), saved('-f flac')]);
      const each = [await heardAlone(flags), await heardAlone('-f flac')];
      expect([warnings, bytes.equals(Buffer.concat(each.map((one) => one.bytes)))]).toEqual([
        [],
        true,
      ]);
    },
  );

  test.each([
    '-c:a aac -f mpegts',
    '-c:a aac -f flv',
    '-c:a adpcm_ms -f wav',
    '-f adts',
    '-f webm',
  ])('%s gives audio from its first second, while the rest has not come', async (flags) => {
    const file = saved(flags, 8);
    const source = new PassThrough();
    source.write(file.subarray(0, file.length / 8));
    let bytes = 0;
    for await (const part of decode(openSource(source)))
      if (part.type === 'audio' && (bytes = part.bytes.length) > 0) break;
    source.destroy();
    expect(bytes).toBeGreaterThan(0);
  });

  test('a WAV of unknown length ends at a tag, or at a file of any kind', async () => {
    const open = Buffer.from(saved('-f wav'));
    open.writeUInt32LE(0xffffffff, open.indexOf('data') + 4);
    const { bytes } = await heardAlone('-f wav');
    expect((await heard([open, ID3V1])).bytes.equals(bytes)).toBe(true);
    for (const flags of ['-f flac', '-f opus', '-id3v2_version 0 -f mp3', '-f ipod']) {
      const both = Buffer.concat([bytes, (await heardAlone(flags)).bytes]);
      expect((await heard([open, saved(flags)])).bytes.equals(both)).toBe(true);
    }
  });

  test('Ogg radio, whose headers are followed by the present, is not taken as damaged', async () => {
    const file = saved('-page_duration 100000 -f opus', 2);
    const pages = [...file.toString('latin1').matchAll(/OggS\0/g)].map(({ index }) => index);
    const from = (page) => heard([file.subarray(0, pages[2]), file.subarray(pages[page])]);
    const [whole, late] = [await heard(file), await from(12)];
    expect(late.warnings).toEqual([]);
    expect(distance(late.samples.subarray(-9600), whole.samples.subarray(-9600))).toBeLessThan(
      1e-3,
    );
    expect((await from(3)).warnings).toEqual([expect.stringContaining('damaged')]);
  });

  test.each([
    '-f flac',
    '-f mp3',
    '-f mp2',
    '-page_duration 100000 -f ogg',
    '-page_duration 100000 -f opus',
  ])('damage to %s is reported, and makes no burst', async (flags) => {
    const file = saved(flags, 2);
    const junk = Buffer.from(noise(150).buffer);
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 60, max: 85 }), fc.boolean(), async (percent, isLost) => {
        const at = Math.floor((file.length * percent) / 100);
        const { samples, warnings } = await heard([
          file.subarray(0, at),
          isLost ? junk.subarray(0, 0) : junk,
          file.subarray(at + 700),
        ]);
        expect(warnings).toEqual([expect.stringContaining('damaged')]);
        expect([samples.length > 2 * 72_000, peakOf(samples) < 0.6]).toEqual([true, true]);
      }),
      runs(10),
    );
  });
});
