// Unusual files must play whole, or else say what is wrong. None may play wrongly without a warning.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { wavHeader } from '@wavepipe/pcm';
import { describeWith } from '../../../tests/support/needs.js';
import { scratch } from '../../../tests/support/processes.js';
import { cut } from '../../pcm/src/testing/signals.js';
import { distance, heard, saved } from './testing/files.js';

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')));
const ID3V2 = join('ID3\x03\0\0\0\0\0\x10', Buffer.alloc(16));
const ID3V1 = join('TAG', 'A title'.padEnd(125));

/** Bytes that are as unpredictable as compressed data, and the same in every run. */
const compressed = (length) =>
  Buffer.from(fc.sample(fc.noBias(fc.nat(255)), { numRuns: length, seed: 1 }));

function onDisk(bytes) {
  const path = `${scratch()}/file`;
  writeFileSync(path, bytes);
  return path;
}

/** Runs ffmpeg with inputs of its own making, and returns the file that it wrote. */
function made(flags) {
  const path = `${scratch()}/made`;
  execFileSync('ffmpeg', ['-v', 'error', ...flags.split(' '), path]);
  return readFileSync(path);
}

function expectSame(result, expected) {
  expect(result.warnings).toEqual([]);
  expect(expected.samples.length).toBeGreaterThan(0);
  expect(distance(result.samples, expected.samples)).toBe(0);
}

describeWith(['ffmpeg'], 'a PCM header that is found by searching', () => {
  const headerOf = (flags) => saved(flags).subarray(0, 128);

  test.each([
    '-f wav',
    '-c:a pcm_f32le -f wav',
    '-c:a pcm_mulaw -f wav',
    '-c:a pcm_s24be -f aiff',
    '-f au',
  ])('is refused if compressed bytes follow it, and plays if samples do (%s)', async (flags) => {
    const wrapped = join('PACK\x01\x02\x03', headerOf(flags), compressed(40_000));
    await expect(heard(cut(wrapped, [999]))).rejects.toMatchObject({ code: 'UNSUPPORTED_FILE' });
    expectSame(
      await heard(cut(join('PACK\x01\x02\x03', saved(flags)), [999])),
      await heard(saved(flags)),
    );
  });

  test('is skipped with a warning between two files', async () => {
    const [mp3, flac] = [saved('-f mp3'), saved('-f flac')];
    const result = await heard([
      mp3,
      join('PACK\x01', headerOf('-f wav'), compressed(40_000)),
      flac,
    ]);
    expect(result.warnings).toEqual([expect.stringContaining('left out')]);
    expect(distance(result.samples, (await heard([mp3, flac])).samples)).toBe(0);
  });

  test('is not doubted where a file must start, even if that file is white noise', async () => {
    const format = { rate: 8000, channels: 1, encoding: 's16le' };
    const file = join(wavHeader(format, 40_000), compressed(40_000));
    expect((await heard([ID3V2, file, file])).samples).toHaveLength(40_000);
  });
});

describeWith(['ffmpeg'], 'an MP3', () => {
  const BARE = '-id3v2_version 0 -write_xing 0';
  const FRAME_BYTES = 384;
  const bare = () => saved(`${BARE} -b:a 128k -f mp3`, 1);

  test('keeps its bit reservoir where it turns from mono to stereo', async () => {
    const mono = saved(`${BARE} -ac 1 -b:a 64k -f mp3`).subarray(0, 10 * 192);
    // The last frame becomes a stereo frame of 128 kbit/s, whose right channel is empty.
    const last = mono.subarray(-192);
    const bits = [...last.subarray(4, 21)]
      .map((byte) => byte.toString(2).padStart(8, '0'))
      .join('');
    const [reservoir, reuse, ...granules] = bits.match(/^(.{9}).{5}(.{4})(.{59})(.{59})$/).slice(1);
    expect(Number.parseInt(reservoir, 2)).toBeGreaterThan(0);
    const sideInfo = `${reservoir}000${reuse}0000${granules.map((one) => one.padEnd(118, '0')).join('')}`;
    const stereo = Buffer.alloc(FRAME_BYTES);
    stereo.set([
      0xff,
      0xfb,
      0x94,
      0,
      ...sideInfo.match(/.{8}/g).map((byte) => Number.parseInt(byte, 2)),
    ]);
    last.copy(stereo, 36, 21);

    const [whole, result] = [await heard(mono), await heard(join(mono.subarray(0, -192), stereo))];
    expect([result.warnings, result.formats.map(({ channels }) => channels)]).toEqual([[], [1, 2]]);
    const left = result.samples.filter((_, i) => i < 9 * 1152 || i % 2 === 0);
    // mpg123 clears its synthesis filter at the change, and the filter is 512 samples long.
    for (const samples of [left, whole.samples]) samples.fill(0, 9 * 1152, 9 * 1152 + 512);
    expect(distance(left, whole.samples)).toBeLessThan(1e-6);
  });

  describe.each([
    ['no tag', ''],
    ['a tag', ID3V2],
  ])('with %s', (_, tag) => {
    test.each([0, 1, 2, 3, 4])('warns of damage to frame %i, and keeps the rest', async (index) => {
      const file = Buffer.from(bare()).fill(0x99, index * FRAME_BYTES, (index + 1) * FRAME_BYTES);
      const [whole, { warnings, samples }] = [await heard(bare()), await heard(join(tag, file))];
      expect(warnings).toEqual([expect.stringContaining('damaged')]);
      // The frame before the damage is dropped too, as the damage may have begun inside it.
      expect(whole.samples.length - samples.length).toBeLessThanOrEqual(2 * 2 * 1152);
    });
  });

  test.each([
    ['-b:a 128k -f mp3', 384],
    ['-ar 44100 -b:a 320k -f mp3', 1044],
    ['-ar 24000 -ac 1 -b:a 32k -f mp3', 96],
  ])('in free format plays and seeks as it would with a bit rate (%s)', async (flags, size) => {
    const file = saved(`${BARE} ${flags}`, 3);
    const free = Buffer.from(file);
    for (let at = 0; at < free.length; at += size + ((free[at + 2] >> 1) & 1)) free[at + 2] &= 0x0f;
    expectSame(await heard(cut(free, [7, 500])), await heard(file));
    expectSame(await heard(free, 2700), await heard(file, 2700));
  });

  test.each([1, 2])('of %i frames plays whatever follows it', async (count) => {
    const file = bare().subarray(0, count * FRAME_BYTES);
    for (const after of [ID3V1, ID3V2, '\n'])
      expectSame(await heard(cut(join(file, after), [5])), await heard(file));
    const next = await heard(saved('-f flac'));
    const both = await heard([file, saved('-f flac')]);
    expect(both.samples).toHaveLength(count * 2 * 1152 + next.samples.length);
  });
});

describeWith(['ffmpeg'], 'an Ogg chain', () => {
  const pageStarts = (file) =>
    [...file.toString('latin1').matchAll(/OggS\0/g)].map(({ index }) => index);

  test.each([
    ['its own headers', '-f opus', '-f opus', 2],
    ['its own first page', '-f opus', '-f opus', 1],
    ['the headers of another format', '-ac 1 -ar 8000 -f ogg', '-f opus', 2],
    ['the headers of a codec for ffmpeg', '-f oga', '-f oga', 2],
  ])('skips an empty link that holds only %s', async (_, emptyFlags, flags, pages) => {
    const empty = saved(emptyFlags).subarray(0, pageStarts(saved(emptyFlags))[pages]);
    const file = saved(flags);
    const result = await heard([empty, file, empty, file]);
    const expected = await heard([file, file]);
    expectSame(result, expected);
    expect(result.formats).toEqual(expected.formats);
  });

  test('that ends after the headers of a later link is only cut off', async () => {
    const file = saved('-f opus');
    const { samples, warnings } = await heard([file, file.subarray(0, pageStarts(file)[2])]);
    expect(warnings).toEqual([expect.stringContaining('cut off')]);
    expect(distance(samples, (await heard(file)).samples)).toBe(0);
  });
});

describeWith(['ffmpeg'], 'a file that ffmpeg decodes', () => {
  const VIDEO = '-f lavfi -i testsrc=s=64x48:d=2';
  const TONE = '-f lavfi -i sine=d=2:r=48000';
  const LATE_AND_EARLY = `-itsoffset 1 ${TONE} -f lavfi -i sine=d=3:r=16000 -map 0 -map 1 -ac:0 2 -c:a flac`;

  /** A DSDIFF file with a tag between its chunks. */
  function dsdiff() {
    function chunk(name, ...body) {
      const size = Buffer.alloc(8);
      size.writeUInt32BE(join(...body).length, 4);
      return join(name, size, ...body);
    }
    const properties = [
      chunk('FS  ', '\0\x2b\x11\0'),
      chunk('CHNL', '\0\x01C   '),
      chunk('CMPR', 'DSD \x01-'),
    ];
    const chunks = [
      chunk('PROP', 'SND ', ...properties),
      chunk('DSD ', compressed(100_000)),
      chunk('ID3 ', ID3V2),
    ];
    return chunk('FRM8', 'DSD ', chunk('FVER', '\x01\x05\0\0'), ...chunks, chunk('COMT', '\0\0'));
  }

  test.each([
    ['whose main track starts late', () => made(`${LATE_AND_EARLY} -f matroska`), 48000],
    [
      'whose audio starts after its video',
      () => made(`${VIDEO} -itsoffset 1 ${TONE} -c:a aac -f flv`),
      48000,
    ],
    ['in which ffmpeg has to seek', () => saved('-ar 12345 -f wv'), 12345],
    ['with a tag inside', dsdiff, 352_800],
    ['whose format starts with "d"', () => made(`${VIDEO} ${TONE} -t 0.2 -target pal-dv`), 48000],
  ])('%s gives the same from a pipe as from a path', async (_, make, rate) => {
    const file = make();
    const [piped, opened] = [await heard(cut(file, [4000])), await heard(onDisk(file))];
    expectSame(piped, opened);
    expect([opened.warnings, opened.formats[0].rate]).toEqual([[], rate]);
  });

  test('is not called damaged for an error in its video, but is for one in its audio', async () => {
    const file = made(`${VIDEO} ${TONE} -c:v mpeg2video -g 30 -c:a ac3 -f mpegts`);
    const damaged = (filter) => made(`-i ${onDisk(file)} -c copy -copyinkf ${filter} -f mpegts`);
    const badVideo = damaged('-bsf:v noise=drop=lt(n\\,3)');
    for (const source of [[badVideo], onDisk(badVideo)])
      expectSame(await heard(source), await heard(file));
    expect((await heard(damaged('-bsf:a noise=amount=900'))).warnings).toEqual([
      expect.stringContaining('damaged'),
    ]);
  });

  test('is called cut off if it ends while ffmpeg is still probing it', async () => {
    const { warnings } = await heard(onDisk(saved('-f webm', 0.1).subarray(0, -300)));
    expect(warnings).toEqual([expect.stringContaining('cut off')]);
  });

  test('with no audio track is refused for that reason', () =>
    expect(heard([made(`${VIDEO} -f matroska`)])).rejects.toThrow('no audio track'));
});

describeWith(['ffmpeg'], 'an input that gives no audio', () => {
  test.each([
    ['a tag and part of a frame', () => join(ID3V2, '\xff\xfb\x94\x00', compressed(50)), /a tag/],
    ['an unknown RIFF file', () => join('RIFF\0\x01\0\0ABCD', compressed(256)), /RIFF/],
    ['an archive', () => join('PK\x03\x04', compressed(2000)), /archive/],
    ['a picture', () => made('-f lavfi -i testsrc -frames 1 -c:v png -f image2pipe'), /png/],
    [
      'a FLAC file with every frame destroyed',
      () =>
        join(
          saved('-f flac').subarray(0, saved('-f flac').indexOf('\xff\xf8', 42, 'latin1')),
          'x'.repeat(5000),
        ),
      /damaged/,
    ],
  ])('is an error that does not suggest raw PCM: %s', async (_, make, message) => {
    const error = await heard([make()]).catch((thrown) => thrown);
    expect([error.code, error.message]).toEqual(['BAD_FILE', expect.stringMatching(message)]);
  });
});
