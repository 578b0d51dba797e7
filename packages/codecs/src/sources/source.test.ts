import { expect, test } from 'vitest';
import { openSource } from './source.js';

test.each([
  ['file:///a%2Fb.wav', 'FILE_ERROR'],
  ['ftp://example.org/a.wav', 'BAD_OPTION'],
])('the URL %s is refused with %s', (url, code) => {
  expect(() => openSource(new URL(url))).toThrow(expect.objectContaining({ code }));
});
