// Finding where something begins in bytes that are still arriving.
import type { ByteReader } from './byte-reader.js';

/** `maybe`: it takes more bytes to tell. */
export type Verdict = 'yes' | 'no' | 'maybe';

export interface Found {
  readonly at: number;
  readonly isSure: boolean;
}

/** Finds the first start before `limit`. With `isAll`, no more bytes will come, so it is sure. */
export type Boundary = (bytes: Buffer, limit: number, isAll: boolean) => Found | undefined;

type Test = (bytes: Buffer, at: number, isAll: boolean) => Verdict;

const WINDOW_BYTES = 64 * 1024;

export const NOWHERE: Boundary = () => undefined;

export function firstOf(...boundaries: Boundary[]): Boundary {
  return (bytes, limit, isAll) => {
    let first: Found | undefined;
    for (const boundary of boundaries)
      first = boundary(bytes, first ? first.at + Number(!first.isSure) : limit, isAll) ?? first;
    return first;
  };
}

/** The boundary of something that starts with `byte`, and passes `test`. */
export function startingWith(byte: number, test: Test): Boundary {
  return (bytes, limit, isAll) => {
    for (let at = 0; at < limit; at++) {
      if (bytes[at] !== byte) continue;
      const verdict = test(bytes, at, isAll);
      if (verdict !== 'no') return { at, isSure: verdict === 'yes' };
    }
    return undefined;
  };
}

function match(pattern: string, bytes: Buffer, at: number, isAll: boolean): Verdict {
  for (let i = 0; i < pattern.length; i++) {
    if (at + i >= bytes.length) return isAll ? 'no' : 'maybe';
    if (pattern[i] !== '?' && bytes[at + i] !== pattern.charCodeAt(i)) return 'no';
  }
  return 'yes';
}

/** The boundary of any of `patterns`, in which `?` is any byte. */
export function anyPattern(patterns: readonly string[]): Boundary {
  // Audio is searched too, so one look at a pair of bytes rules out nearly every place.
  let pairs: Uint8Array | undefined;
  const leadOf = (pattern: string) => (pattern.startsWith('\0') ? pattern.indexOf('?') + 1 : 0);
  const leads = [...new Set(patterns.map(leadOf))].sort((a, b) => b - a);
  const tailBytes = leads[0]! + 1;

  function foundAt(bytes: Buffer, at: number, isAll: boolean): Found | undefined {
    const verdicts = patterns.map((pattern) => match(pattern, bytes, at, isAll));
    if (verdicts.includes('yes')) return { at, isSure: true };
    return verdicts.includes('maybe') ? { at, isSure: false } : undefined;
  }

  function pairTable(): Uint8Array {
    const table = new Uint8Array(2 ** 16);
    for (const pattern of patterns) {
      const lead = leadOf(pattern);
      table[(pattern.charCodeAt(lead) << 8) | pattern.charCodeAt(lead + 1)] = 1;
    }
    return table;
  }

  return (bytes, limit, isAll) => {
    const table = (pairs ??= pairTable());
    const end = Math.min(limit + tailBytes, bytes.length);
    for (let i = 1, pair = bytes[0] ?? 0; i < end; i++) {
      pair = ((pair << 8) | bytes[i]!) & 0xffff;
      if (table[pair] === 0) continue;
      for (const lead of leads) {
        const at = i - 1 - lead;
        const found = at >= 0 && at < limit ? foundAt(bytes, at, isAll) : undefined;
        if (found) return found;
      }
    }
    for (let at = Math.max(bytes.length - tailBytes, 0); at < limit; at++) {
      const found = foundAt(bytes, at, isAll);
      if (found) return found;
    }
    return undefined;
  };
}

/** The input up to its end or a boundary. */
export async function* piecesUntil(input: ByteReader, boundary: Boundary): AsyncGenerator<Buffer> {
  for (let wanted = 1; ;) {
    const bytes = await input.peek(wanted);
    const limit = Math.min(bytes.length, WINDOW_BYTES);
    const found = boundary(bytes, limit, input.hasAll);
    const clear = found?.at ?? limit;
    if (clear > 0) yield input.take(clear);
    else if (!found || found.isSure) return;
    wanted = clear > 0 ? 1 : bytes.length + 1;
  }
}

/** Looks ahead for a boundary within `maxBytes`, and gives its distance. Nothing is read. */
export async function distanceTo(
  input: ByteReader,
  boundary: Boundary,
  maxBytes: number,
): Promise<number | undefined> {
  for (let clear = 0, wanted = 1; clear < maxBytes;) {
    const bytes = await input.peek(wanted);
    const limit = Math.min(bytes.length, maxBytes) - clear;
    const found = boundary(bytes.subarray(clear), limit, input.hasAll);
    clear += found?.at ?? limit;
    if (found?.isSure) return clear;
    if (input.hasAll) break;
    wanted = bytes.length + 1;
  }
  return undefined;
}
