import { printable, WavepipeError } from '@wavepipe/core';
import { bytesPerSample, type Format } from '@wavepipe/pcm';
import type { ByteReader } from '../reading/byte-reader.js';

/** An input counts as text if this many bytes at its start are all text. */
const SAMPLE_BYTES = 256;

/** Decodes the bytes as text. Returns undefined if they are invalid or hold control characters. */
function asText(bytes: Buffer): string | undefined {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE(0) : 0;
  const encoding = mark === 0xfffe ? 'utf-16le' : mark === 0xfeff ? 'utf-16be' : 'utf-8';
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes, { stream: true });
    // Nearly any PCM is valid UTF-16, so UTF-16 counts only if it starts with ASCII characters.
    if (encoding !== 'utf-8' && /[^\s -~]/.test(text.slice(0, 16))) return undefined;
    return /[^\P{Cc}\t\r\n]/u.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

/**
 * PCM made only of printable bytes is quiet or low in pitch, so its mean step is smaller than this.
 */
const TEXT_STEP = 10;

function meanStep(bytes: Buffer, { encoding }: Format): number {
  // A-law is stored with every other bit inverted.
  const levels = bytes.map((byte) => (encoding === 'alaw' ? byte ^ 0x55 : byte));
  let sum = 0;
  for (let i = 1; i < levels.length; i++) sum += Math.abs(levels[i]! - levels[i - 1]!);
  return sum / (levels.length - 1);
}

/** Whether text cannot be PCM in this format. Quiet 8-bit PCM also consists of printable bytes. */
function isUnlikeAudio(text: string, format: Format): boolean {
  if (/^\s*(\{\s*"|\[\s*\{\s*"|<[!?]?[a-z]{3}[^<>]*>)/i.test(text)) return true;
  if (text.length < 8 || new Set(text).size < 6) return false;
  if (bytesPerSample(format.encoding) > 1 || /^[A-Z][a-z]{7,15}[.!]?\s*$/.test(text)) return true;
  const hasWords = /[A-Za-z]{2,} [A-Za-z]{2,}[\s.:]/.test(text);
  return hasWords || meanStep(Buffer.from(text), format) > TEXT_STEP;
}

/** Returns the start of a text on one line, for use in an error message. */
export function excerpt(text: string): string {
  return printable(text.trim().replace(/\s+/g, ' ').slice(0, 200));
}

/**
 * Throws if the input is text, such as an API's error. It returns at the first byte that is not
 * text.
 */
export async function refuseText(input: ByteReader, rawFormat?: Format): Promise<void> {
  let start = await input.peek(2);
  let text = asText(start.subarray(0, SAMPLE_BYTES));
  while (text !== undefined && start.length < SAMPLE_BYTES) {
    const more = await input.peek(start.length + 1);
    if (more.length === start.length) break;
    start = more;
    text = asText(start.subarray(0, SAMPLE_BYTES));
  }
  if (!text?.trim() || (rawFormat && !isUnlikeAudio(text, rawFormat))) return;
  throw new WavepipeError('NOT_AUDIO', `This is text, not audio. It begins: ${excerpt(text)}`);
}
