import { printable, WavepipeError } from '@wavepipe/core';
import { bytesPerSample, type Format } from '@wavepipe/pcm';
import type { ByteReader } from '../reading/byte-reader.js';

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

/** Audio that stays among the printable bytes is quiet or slow, so it moves by less than this. */
const TEXT_STEP = 10;

function meanStep(bytes: Buffer, { encoding }: Format): number {
  // A-law is stored with every other bit inverted.
  const levels = bytes.map((byte) => (encoding === 'alaw' ? byte ^ 0x55 : byte));
  let sum = 0;
  for (let i = 1; i < levels.length; i++) sum += Math.abs(levels[i]! - levels[i - 1]!);
  return sum / (levels.length - 1);
}

/** Quiet 8-bit audio is made of printable bytes too, so there it takes more to tell. */
function isUnlikeAudio(text: string, format: Format): boolean {
  if (/^\s*(\{\s*"|\[\s*\{\s*"|<[!?]?[a-z]{3}[^<>]*>)/i.test(text)) return true;
  if (text.length < 8 || new Set(text).size < 6) return false;
  if (bytesPerSample(format.encoding) > 1 || /^[A-Z][a-z]{7,15}[.!]?\s*$/.test(text)) return true;
  const hasWords = /[A-Za-z]{2,} [A-Za-z]{2,}[\s.:]/.test(text);
  return hasWords || meanStep(Buffer.from(text), format) > TEXT_STEP;
}

/** The start of some text, fit for a message. */
export function excerpt(text: string): string {
  return printable(text.trim().replace(/\s+/g, ' ').slice(0, 200));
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
  if (!text?.trim() || (rawFormat && !isUnlikeAudio(text, rawFormat))) return;
  throw new WavepipeError('NOT_AUDIO', `This is text, not audio. It begins: ${excerpt(text)}`);
}
