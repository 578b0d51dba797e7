import { printable, quote, WavepipeError } from '@wavepipe/core';
import { excerpt } from '../../detect/text.js';
import { ByteReader, type Chunks } from '../../reading/byte-reader.js';

/** How much of an error response's body is quoted, and how long to wait for it. */
const QUOTED_BYTES = 256;
const QUOTE_WAIT_MS = 1000;

export const STATION_CLOSED = 'the station closed the connection. Play it again to reconnect.';

/** Returns a URL without the parts that may be secret: its password and its query. */
export function urlLabel(url: URL): string {
  return url.origin + url.pathname;
}

export function cannotRead(what: URL | string, fault: string, cause?: unknown): WavepipeError {
  const label = typeof what === 'string' ? what : quote(urlLabel(what));
  return new WavepipeError('FILE_ERROR', `Cannot read ${label}: ${fault}`, { cause });
}

export function timedOut(url: URL, timeoutMs: number): WavepipeError {
  return new WavepipeError(
    'SOCKET_TIMEOUT',
    `Timed out reading ${quote(urlLabel(url))}: the server sent nothing for ${timeoutMs / 1000} s.`,
  );
}

/** Wraps the error of a request that may succeed if it is repeated. */
export class TemporaryFailure {
  readonly error: WavepipeError;
  /** The wait that the server asked for in `Retry-After`, or 0. */
  readonly retryAfterMs: number;

  constructor(error: WavepipeError, retryAfterMs = 0) {
    this.error = error;
    this.retryAfterMs = retryAfterMs;
  }
}

/** Settles as `work` does, or rejects with the result of `makeError` after `ms`. */
export function withTimeout<T>(work: Promise<T>, ms: number, makeError: () => unknown): Promise<T> {
  return new Promise((resolve, reject) => {
    // If the event loop was blocked, data may be waiting. setImmediate lets it be read first.
    const timer = setTimeout(() => setImmediate(() => reject(makeError())), ms);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Describes a response whose status is an error, and quotes the start of its body. */
export async function describeStatus(status: number, text = '', body: Chunks): Promise<string> {
  let start = '';
  async function readStart() {
    for await (const piece of new ByteReader(body).pieces(QUOTED_BYTES)) start += piece.toString();
  }
  // The status is reported even if the body fails or stalls.
  await withTimeout(readStart(), QUOTE_WAIT_MS, () => undefined).catch(() => {});
  const begins = start.trim() && ` Its answer begins: ${excerpt(start)}`;
  return `the server answered ${printable(`${status} ${text}`.trim())}.${begins}`;
}
