import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { WavepipeError } from '@wavepipe/core';
import { bytesPerFrame, encodeWavFormat, wavHeader } from '@wavepipe/pcm';
import { bytesOf, cut, noise } from '../../pcm/src/testing/signals.js';
import { readAudio } from './containers.js';

const FORMAT = { rate: 8000, channels: 2, encoding: 's16le' };
const AUDIO = bytesOf(noise(60));

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, 'latin1')));
const be32 = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
const le32 = (value) => be32(value).toReversed();
const le64 = (value) => join(le32(value), le32(0));
const chunk = (name, body, length = body.length) =>
  join(name, le32(length), body, body.length % 2 ? '\0' : '');
const riff = (...chunks) => chunk('RIFF', join('WAVE', ...chunks));
const bigChunk = (name, body) => join(name, be32(body.length), body);
const guid = (name) => join(name, name === 'riff' ? '.\x91\xcf\x11' : 'xxxx', Buffer.alloc(8));
const wideChunk = (name, body) => join(guid(name), le64(body.length + 24), body);

const FMT = chunk('fmt ', encodeWavFormat(FORMAT));
const DATA = chunk('data', AUDIO);
const LIST = chunk('LIST', join('INFO', chunk('INAM', join('A name'))));
const ID3 = join('ID3\x03\0\0\0\0\x01\x48', Buffer.alloc(200, 65));
const COMM = bigChunk('COMM', Buffer.from('00020000003c0010400bfa00000000000000', 'hex'));
const SSND = bigChunk('SSND', join(be32(2), be32(0), 'xx', AUDIO));

const FILES = {
  'plain WAV': riff(FMT, DATA),
  'odd chunks': riff(chunk('junk', join('odd')), FMT, DATA, chunk('note', join('x'))),
  'an odd chunk with no padding': riff(join('junk', le32(3), 'odd'), FMT, DATA),
  'tags before and after': join(
    ID3,
    riff(FMT, LIST, DATA, LIST),
    ID3,
    'TAG',
    Buffer.alloc(125, 32),
  ),
  'audio before the format': riff(DATA, FMT),
  'length 0': join(wavHeader(FORMAT, 0), AUDIO),
  'length 0x7FFFFFFF': riff(FMT, chunk('data', AUDIO, 0x7fffffff)),
  'length 0xFFFFFFFF, then a tag': join(wavHeader(FORMAT), AUDIO, LIST),
  extensible: riff(chunk('fmt ', encodeWavFormat(FORMAT, true)), DATA),
  RF64: join(
    'RF64',
    le32(0xffffffff),
    'WAVE',
    chunk('ds64', join(le64(0), le64(AUDIO.length), le64(60), le32(0))),
    FMT,
    chunk('data', AUDIO, 0xffffffff),
    chunk('axml', join('<x/>')),
  ),
  Wave64: wideChunk(
    'riff',
    join(guid('wave'), wideChunk('fmt ', encodeWavFormat(FORMAT)), wideChunk('data', AUDIO)),
  ),
  AIFF: bigChunk('FORM', join('AIFF', COMM, SSND, bigChunk('ANNO', join('note')))),
  'AIFF, audio first': bigChunk('FORM', join('AIFF', SSND, COMM)),
  AU: join('.snd', ...[28, AUDIO.length, 3, 8000, 2, 0].map(be32), AUDIO),
};

async function read(pieces) {
  const found = { formats: [], warnings: [], audio: Buffer.alloc(0) };
  for await (const part of readAudio(pieces)) {
    if (part.type === 'format') found.formats.push(part.format);
    if (part.type === 'warning') found.warnings.push(part.message);
    if (part.type !== 'audio') continue;
    expect(part.bytes.length % bytesPerFrame(found.formats.at(-1))).toBe(0);
    found.audio = Buffer.concat([found.audio, part.bytes]);
  }
  return found;
}

describe.each(Object.entries(FILES))('%s', (name, file) => {
  test('gives its audio and nothing else, whole or byte by byte', async () => {
    const format = { ...FORMAT, encoding: name.startsWith('A') ? 's16be' : 's16le' };
    for (const pieces of [[file], cut(file, [1])]) {
      expect(await read(pieces)).toEqual({ formats: [format], warnings: [], audio: AUDIO });
    }
  });
});

const anyFile = fc.constantFrom(...Object.values(FILES));
const anyCuts = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });

test('files that follow one another in a pipe all play, however it is cut', async () => {
  const untagged = anyFile.filter((file) => !file.includes('ID3'));
  await fc.assert(
    fc.asyncProperty(
      fc.array(untagged, { minLength: 1, maxLength: 4 }),
      anyCuts,
      async (files, sizes) => {
        const { audio, warnings } = await read(cut(Buffer.concat(files), sizes));
        expect(audio).toEqual(Buffer.concat(files.map(() => AUDIO)));
        expect(warnings).toEqual([]);
      },
    ),
  );
});

test('a source may refill one buffer', async () => {
  function* refill() {
    const buffer = Buffer.alloc(7);
    for (const piece of cut(FILES['tags before and after'], [7]))
      yield buffer.subarray(0, piece.copy(buffer));
  }
  expect((await read(refill())).audio).toEqual(AUDIO);
});

test('a cut-off file gives what is there, with a warning', async () => {
  const { audio, warnings } = await read([FILES['plain WAV'].subarray(0, 44 + 42)]);
  expect(audio).toEqual(AUDIO.subarray(0, 40));
  expect(warnings).toEqual([expect.stringContaining('after 10 of its 60 frames')]);
});

test('an empty data chunk before a tag is empty', async () => {
  expect(
    (await read([riff(FMT, chunk('data', join('')), chunk('bext', AUDIO))])).audio,
  ).toHaveLength(0);
});

test('a cut or corrupted file gives whole frames or a WavepipeError, and nothing else', async () => {
  const damage = fc.array(fc.tuple(fc.nat(100), fc.nat(255)), { maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(anyFile, damage, fc.nat(500), anyCuts, async (file, bytes, length, sizes) => {
      const damaged = Buffer.from(file.subarray(0, length));
      for (const [at, value] of bytes) damaged[at] = value;
      const outcome = await read(cut(damaged, sizes)).catch((error) => error);
      expect(outcome instanceof WavepipeError || outcome.audio?.length <= damaged.length).toBe(
        true,
      );
    }),
    { numRuns: fc.readConfigureGlobal().numRuns * 10 },
  );
});

test.each(['u8', 's24le', 'f64le', 'alaw'])(
  'what wavHeader writes for %s is read back',
  async (encoding) => {
    for (const format of [
      { rate: 44100, channels: 1, encoding },
      { rate: 96000, channels: 5, encoding, channelMask: 0x607 },
    ]) {
      expect(await read([wavHeader(format, AUDIO.length), AUDIO])).toEqual({
        formats: [format],
        warnings: [],
        audio: AUDIO,
      });
    }
  },
);
