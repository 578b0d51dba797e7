import { expect, test } from 'vitest';
import { readAudio } from '../containers.js';
import { growingHeader } from './growing-wav.js';

const format = { rate: 48000, channels: 2, encoding: 's16le' };

test.each([
  ['RIFF', 2 ** 32 - 2 ** 20],
  ['RF64', 2 ** 32],
  ['RF64', 2 ** 32 + 2 ** 20],
])('a header that says %s is read to the end of its %i bytes, and no further', async (id, size) => {
  const header = growingHeader(format, size);
  expect(header.toString('latin1', 0, 4)).toBe(id);
  expect(header.length).toBe(growingHeader(format, 0).length);

  const block = Buffer.alloc(2 ** 20);
  const blocks = Array.from({ length: size / block.length }, () => block);
  let bytes = 0;
  for await (const part of readAudio([header, ...blocks, Buffer.from('LIST\0\0\0\0')])) {
    if (part.type === 'audio') bytes += part.bytes.length;
    else expect(part).toMatchObject({ type: 'format', format });
  }
  expect(bytes).toBe(size);
});
