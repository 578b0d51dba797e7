// Searches for a boundary (the start of a file, a tag or a frame) in bytes that are still arriving.
import type { ByteReader } from './byte-reader.js';

/** The result of a test at one position. `maybe` means that more bytes are needed to decide. */
export type Verdict = 'yes' | 'no' | 'maybe';

/** The position of a match. `isSure` is false if more bytes are needed to confirm the match. */
export interface Found {
  readonly at: number;
  readonly isSure: boolean;
}

/**
 * Finds the first match that starts before `limit`. `isComplete` says that no more bytes will
 * arrive, in which case a match is always sure.
 */
export type Boundary = (bytes: Buffer, limit: number, isComplete: boolean) => Found | undefined;

type Test = (bytes: Buffer, at: number, isComplete: boolean) => Verdict;

const WINDOW_BYTES = 64 * 1024;

export const NO_BOUNDARY: Boundary = () => undefined;

/** Combines boundaries into one that finds the earliest match of any of them. */
export function firstOf(...boundaries: Boundary[]): Boundary {
  return (bytes, limit, isComplete) => {
    let first: Found | undefined;
    for (const boundary of boundaries)
      first =
        boundary(bytes, first ? first.at + Number(!first.isSure) : limit, isComplete) ?? first;
    return first;
  };
}

/** Makes a boundary that matches where `byte` occurs and `test` passes. */
export function startingWith(byte: number, test: Test): Boundary {
  return (bytes, limit, isComplete) => {
    for (let at = 0; at < limit; at++) {
      if (bytes[at] !== byte) continue;
      const verdict = test(bytes, at, isComplete);
      if (verdict !== 'no') return { at, isSure: verdict === 'yes' };
    }
    return undefined;
  };
}

function match(pattern: string, bytes: Buffer, at: number, isComplete: boolean): Verdict {
  for (let i = 0; i < pattern.length; i++) {
    if (at + i >= bytes.length) return isComplete ? 'no' : 'maybe';
    if (pattern[i] !== '?' && bytes[at + i] !== pattern.charCodeAt(i)) return 'no';
  }
  return 'yes';
}

/** Makes a boundary that matches any of `patterns`, in which `?` stands for any byte. */
export function anyPattern(patterns: readonly string[]): Boundary {
  // This search also runs over PCM, so it must be fast. A table of one pair of bytes from each
  // pattern rules out nearly every position. Leading zeros are not used as the pair, because
  // silence is full of them.
  let pairs: Uint8Array | undefined;
  const pairOffsetOf = (pattern: string) =>
    pattern.startsWith('\0') ? pattern.indexOf('?') + 1 : 0;
  const pairOffsets = [...new Set(patterns.map(pairOffsetOf))].sort((a, b) => b - a);
  const tailBytes = pairOffsets[0]! + 1;

  function foundAt(bytes: Buffer, at: number, isComplete: boolean): Found | undefined {
    const verdicts = patterns.map((pattern) => match(pattern, bytes, at, isComplete));
    if (verdicts.includes('yes')) return { at, isSure: true };
    return verdicts.includes('maybe') ? { at, isSure: false } : undefined;
  }

  function pairTable(): Uint8Array {
    const table = new Uint8Array(2 ** 16);
    for (const pattern of patterns) {
      const pairOffset = pairOffsetOf(pattern);
      table[(pattern.charCodeAt(pairOffset) << 8) | pattern.charCodeAt(pairOffset + 1)] = 1;
    }
    return table;
  }

  return (bytes, limit, isComplete) => {
    const table = (pairs ??= pairTable());
    const end = Math.min(limit + tailBytes, bytes.length);
    for (let i = 1, pair = bytes[0] ?? 0; i < end; i++) {
      pair = ((pair << 8) | bytes[i]!) & 0xffff;
      if (table[pair] === 0) continue;
      for (const pairOffset of pairOffsets) {
        const at = i - 1 - pairOffset;
        const found = at >= 0 && at < limit ? foundAt(bytes, at, isComplete) : undefined;
        if (found) return found;
      }
    }
    for (let at = Math.max(bytes.length - tailBytes, 0); at < limit; at++) {
      const found = foundAt(bytes, at, isComplete);
      if (found) return found;
    }
    return undefined;
  };
}

/** Reads the input in pieces, up to the next boundary or the end. */
export async function* piecesUntil(input: ByteReader, boundary: Boundary): AsyncGenerator<Buffer> {
  for (let wanted = 1; ;) {
    const bytes = await input.peek(wanted);
    const limit = Math.min(bytes.length, WINDOW_BYTES);
    const found = boundary(bytes, limit, input.isComplete);
    const clear = found?.at ?? limit;
    if (clear > 0) yield input.take(clear);
    else if (!found || found.isSure) return;
    wanted = clear > 0 ? 1 : bytes.length + 1;
  }
}

/** Returns the distance to the next boundary within `maxBytes`, without consuming any input. */
export async function distanceTo(
  input: ByteReader,
  boundary: Boundary,
  maxBytes: number,
): Promise<number | undefined> {
  for (let clear = 0, wanted = 1; clear < maxBytes;) {
    const bytes = await input.peek(wanted);
    const limit = Math.min(bytes.length, maxBytes) - clear;
    const found = boundary(bytes.subarray(clear), limit, input.isComplete);
    clear += found?.at ?? limit;
    if (found?.isSure) return clear;
    if (input.isComplete) break;
    wanted = bytes.length + 1;
  }
  return undefined;
}
