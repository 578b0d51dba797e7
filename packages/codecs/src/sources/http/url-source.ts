import { setTimeout as delay } from 'node:timers/promises';
import { onAbort } from '@wavepipe/core';
import type { OpenSource } from '../open-source.js';
import { Download } from './download.js';
import { TemporaryFailure, timedOut, withTimeout } from './errors.js';
import { FIRST_BACKOFF_MS } from './range-reader.js';
import { type FilePart, RemoteFile } from './remote-file.js';

const DEFAULT_TIMEOUT_MS = 15_000;
/** The first request is retried for only this long, so that a wrong address fails quickly. */
const FIRST_REQUEST_RETRY_MS = 1000;

/** Requests the start of the file. A `Retry-After` is honoured if it lies within `timeoutMs`. */
async function requestStart(
  file: RemoteFile,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<FilePart> {
  const startMs = performance.now();
  const leftMs = () => timeoutMs - (performance.now() - startMs);
  for (
    let backoffMs = FIRST_BACKOFF_MS, totalBackoffMs = backoffMs;
    ;
    totalBackoffMs += backoffMs *= 2
  ) {
    try {
      return await withTimeout(file.request(0, signal), Math.max(leftMs(), 1), () =>
        timedOut(file.url, timeoutMs),
      );
    } catch (failure) {
      if (!(failure instanceof TemporaryFailure)) throw failure;
      const waitMs = Math.max(backoffMs, failure.retryAfterMs);
      const isWorthRetrying = failure.retryAfterMs > 0 || totalBackoffMs <= FIRST_REQUEST_RETRY_MS;
      if (!isWorthRetrying || waitMs >= leftMs()) throw failure.error;
      await delay(waitMs, null, { signal });
    }
  }
}

export function fromUrl(
  url: URL,
  timeoutMs = DEFAULT_TIMEOUT_MS,
  onWarning?: (message: string) => void,
): OpenSource {
  const file = new RemoteFile(url, onWarning);
  const cancelling = new AbortController();
  /** The response that told the size. The first read from offset 0 uses its body. */
  let unreadPart: FilePart | undefined;
  let foundSize: Promise<number | undefined> | undefined;

  async function findSize(): Promise<number | undefined> {
    try {
      unreadPart = await requestStart(file, timeoutMs, cancelling.signal);
    } catch (error) {
      // This closes a request that has timed out.
      cancelling.abort();
      throw error;
    }
    return file.size;
  }
  const size = () => (foundSize ??= findSize());

  async function* read(offset: number, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    await size();
    const signals = signal ? [signal, cancelling.signal] : [cancelling.signal];
    for (const each of signals) each.throwIfAborted();
    const download = new Download(file, offset, timeoutMs, offset === 0 ? unreadPart : undefined);
    if (offset === 0) unreadPart = undefined;
    const unwatchers = signals.map((each) => onAbort(each, download.close));
    try {
      for (let chunk; (chunk = await download.next());) if (chunk.length > 0) yield chunk;
    } finally {
      for (const unwatch of unwatchers) unwatch();
      download.close();
    }
  }

  return { isRemote: true, size, read, cancel: () => cancelling.abort() };
}
