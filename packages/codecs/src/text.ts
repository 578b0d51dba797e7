import { printable, WavepipeError } from '@wavepipe/core';
import { bytesPerSample, type Format } from '@wavepipe/pcm';
import type { ByteReader } from './reading/byte-reader.js';

/** This much unbroken text is taken to be text. */
const SAMPLE_BYTES = 256;

/** The bytes as text, unless they hold anything that text does not. */
function asText(bytes: Buffer): string | undefined {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE(0) : 0;
  const encoding = mark === 0xfffe ? 'utf-16le' : mark === 0xfeff ? 'utf-16be' : 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes, { stream: true });
    // Nearly any samples are valid UTF-16, so that counts only where it starts as ASCII does.
    if (encoding !== 'utf-8' && /[^\s -~]/.test(text.slice(0, 16))) return undefined;
    return /[^\P{Cc}\t\r\n]/u.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

/** Quiet 8-bit audio is made of printable bytes too, so there it takes words or markup to tell. */
function isUnlikeAudio(text: string, { encoding }: Format): boolean {
  if (/^\s*(\{\s*"|\[\s*\{\s*"|<[!?]?[a-z]{3})/i.test(text)) return true;
  if (bytesPerSample(encoding) === 1) return /[A-Za-z]{2,} [A-Za-z]{2,}[\s.:]/.test(text);
  return text.length >= 8 && new Set(text).size >= 6;
}

/** Throws if the input is text, such as an API's error. Audio is let through at its first bytes. */
export async function refuseText(input: ByteReader, rawFormat?: Format): Promise<void> {
  let head = await input.peek(2);
  let text = asText(head.subarray(0, SAMPLE_BYTES));
  while (text !== undefined && head.length < SAMPLE_BYTES) {
    const more = await input.peek(head.length + 1);
    if (more.length === head.length) break;
    head = more;
    text = asText(head.subarray(0, SAMPLE_BYTES));
  }
  if (!text || (rawFormat && !isUnlikeAudio(text, rawFormat))) return;
  const start = printable(text.trim().replace(/\s+/g, ' ').slice(0, 200));
  throw new WavepipeError('NOT_AUDIO', `This is text, not audio. It begins: ${start}`);
}
