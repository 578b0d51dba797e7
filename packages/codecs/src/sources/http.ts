import { unescape } from 'node:querystring';
import { messageOf, onAbort, printable, quote, WavepipeError } from '@wavepipe/core';
import { excerpt } from '../detect/text.js';
import { ByteReader, type Chunks } from '../reading/byte-reader.js';
import { oneWay, type OpenSource } from './open-source.js';

const DEFAULT_TIMEOUT_MS = 15_000;
/** How much of a refusal's body is quoted, and how long it is waited for. */
const REFUSAL_BYTES = 256;
const REFUSAL_MS = 1000;

/** A URL without what may be secret in it: its password and its query. */
export function urlLabel(url: URL): string {
  return url.origin + url.pathname;
}

function cannotRead(label: string, fault: string, cause?: unknown): WavepipeError {
  return new WavepipeError('FILE_ERROR', `Cannot read ${label}: ${fault}`, { cause });
}

async function refusal(label: string, response: Response, body: Chunks): Promise<WavepipeError> {
  let start = '';
  async function readStart() {
    for await (const piece of new ByteReader(body).pieces(REFUSAL_BYTES)) start += piece.toString();
  }
  let timer: NodeJS.Timeout | undefined;
  const patience = new Promise((resolve) => (timer = setTimeout(resolve, REFUSAL_MS)));
  // The status is the news, even if the body fails too.
  await Promise.race([readStart().catch(() => {}), patience]);
  clearTimeout(timer);
  const status = printable(`${response.status} ${response.statusText ?? ''}`.trim());
  const begins = start.trim() && ` Its answer begins: ${excerpt(start)}`;
  return cannotRead(label, `the server answered ${status}.${begins}`);
}

/** A response that the user has fetched, with its body opened. */
export function fromResponse(response: Response, body: OpenSource): OpenSource {
  if (response.ok) return body;
  async function* refuse() {
    yield await Promise.reject(await refusal('the response', response, body.read(0)));
  }
  return oneWay(refuse(), body.cancel);
}

/** One request. Each wait for the server has a time limit. */
class Exchange {
  readonly #control = new AbortController();
  readonly #url: URL;
  readonly #timeoutMs: number;

  constructor(url: URL, timeoutMs: number) {
    this.#url = url;
    this.#timeoutMs = timeoutMs;
  }

  readonly close = (): void => this.#control.abort();

  async ask(offset: number): Promise<Response> {
    const url = new URL(this.#url);
    const headers: Record<string, string> = { range: `bytes=${offset}-` };
    // fetch refuses a URL that has a password in it.
    if (url.username || url.password)
      headers.authorization = `Basic ${Buffer.from(unescape(`${url.username}:${url.password}`)).toString('base64')}`;
    url.username = url.password = '';
    const response = await this.#inTime(fetch(url, { headers, signal: this.#control.signal }));
    // That is the answer for a range of an empty file.
    if (response.ok || (response.status === 416 && offset === 0)) return response;
    throw await refusal(quote(urlLabel(url)), response, this.body(response));
  }

  async *body(response: Response): AsyncGenerator<Uint8Array> {
    const reader = response.body?.getReader();
    while (reader) {
      const next = await this.#inTime(reader.read());
      if (next.done) return;
      yield next.value as Uint8Array;
    }
  }

  async #inTime<T>(work: Promise<T>): Promise<T> {
    const label = quote(urlLabel(this.#url));
    let isLate = false;
    const timer = setTimeout(() => {
      isLate = true;
      this.close();
    }, this.#timeoutMs);
    try {
      return await work;
    } catch (error) {
      if (isLate) {
        const message = `Timed out reading ${label}: the server sent nothing for ${this.#timeoutMs / 1000} s.`;
        throw new WavepipeError('SOCKET_TIMEOUT', message);
      }
      // fetch says only that it failed, and keeps the reason in the cause.
      const reason = messageOf((error as Error).cause ?? error) || messageOf(error);
      throw cannotRead(label, `${printable(reason)}.`, error);
    } finally {
      clearTimeout(timer);
    }
  }
}

/** Where a response's body starts in the file, and the file's size if the server takes ranges. */
function rangeOf({ status, headers }: Response): { start: number; size?: number } {
  const range = /^bytes (\d+)-\d+\/(\d+)$/.exec(headers.get('content-range') ?? '');
  const length = headers.get('content-length');
  if ((headers.get('content-encoding') ?? 'identity') !== 'identity') return { start: 0 };
  if (status === 206 && range) return { start: Number(range[1]), size: Number(range[2]) };
  const takesRanges = headers.get('accept-ranges') === 'bytes' && length !== null;
  return { start: 0, size: takesRanges ? Number(length) : undefined };
}

export function fromUrl(url: URL, timeoutMs = DEFAULT_TIMEOUT_MS): OpenSource {
  const exchanges = new Set<Exchange>();
  let size: Promise<number | undefined> | undefined;
  /** The request that found the size is also the first that is read. */
  let unread: { exchange: Exchange; response: Response } | undefined;

  function begin(): Exchange {
    const exchange = new Exchange(url, timeoutMs);
    exchanges.add(exchange);
    return exchange;
  }

  async function findSize(): Promise<number | undefined> {
    const exchange = begin();
    const response = await exchange.ask(0);
    if (!response.ok) return 0;
    unread = { exchange, response };
    return rangeOf(response).size;
  }

  async function* readOnce(offset: number, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    signal?.throwIfAborted();
    const kept = offset === 0 ? unread : undefined;
    if (kept) unread = undefined;
    const exchange = kept?.exchange ?? begin();
    const unwatch = signal && onAbort(signal, exchange.close);
    try {
      const response = kept?.response ?? (await exchange.ask(offset));
      const range = rangeOf(response);
      if (range.start > offset || range.size !== (await size))
        throw cannotRead(quote(urlLabel(url)), 'it has changed on the server.');
      let surplus = offset - range.start;
      for await (const chunk of exchange.body(response)) {
        if (chunk.length > surplus) yield chunk.subarray(surplus);
        surplus = Math.max(surplus - chunk.length, 0);
      }
    } finally {
      unwatch?.();
      exchanges.delete(exchange);
      exchange.close();
    }
  }

  /** Servers drop a connection during a long pause, and some give a range in parts. It goes on. */
  async function* read(offset: number, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    const end = await (size ??= findSize());
    if (end === undefined) return yield* readOnce(0, signal);
    for (let at = offset; at < end;) {
      const before = at;
      try {
        for await (const chunk of readOnce(at, signal)) {
          at += chunk.length;
          yield chunk;
        }
      } catch (error) {
        if (at === before || isCancelled || (error as WavepipeError).code !== 'FILE_ERROR')
          throw error;
      }
      if (at === before) throw cannotRead(quote(urlLabel(url)), 'the server sent an empty range.');
    }
  }

  let isCancelled = false;
  return {
    isRemote: true,
    size: () => (size ??= findSize()),
    read,
    cancel() {
      isCancelled = true;
      for (const exchange of exchanges) exchange.close();
    },
  };
}
