import { onAbort } from '@wavepipe/core';
import { cannotRead, describeStatus, STATION_CLOSED, TemporaryFailure } from './errors.js';
import {
  isEndless,
  isSameVersion,
  type Representation,
  representationOf,
  retryAfterMs,
} from './headers.js';
import { get, type HttpResponse } from './request.js';

const PRECONDITION_FAILED = 412;
const RANGE_NOT_SATISFIABLE = 416;
const VERSION_WARNING =
  'The server now labels the file as another version of the same size. If its audio has changed, parts of both versions are played.';

/** The part of the file that one response holds. */
export interface FilePart extends Pick<Representation, 'start' | 'isPartial'> {
  readonly body: AsyncIterable<Buffer>;
  /** Closes the connection. */
  close(): void;
}

const isOk = ({ status }: HttpResponse) => status >= 200 && status < 300;
const isTemporary = ({ status }: HttpResponse) => status === 408 || status === 429 || status >= 500;

/** Requests ranges of one version of a file, and remembers where the URL's redirects led. */
export class RemoteFile {
  readonly url: URL;
  readonly changedError: Error;
  /** What the first response said. Every later response is compared with it. */
  first: Representation | undefined;
  /** The file's size, once a server that takes ranges has stated it. */
  size: number | undefined;

  /** A podcast's URL may redirect to a different edit each time, so later requests go straight here. */
  #location: URL;
  /** Whether the server has refused an `If-Range`. Later requests go without one. */
  #refusesIfRange = false;
  #onWarning: ((message: string) => void) | undefined;

  constructor(url: URL, onWarning?: (message: string) => void) {
    this.url = this.#location = url;
    this.changedError = cannotRead(url, 'it has changed on the server.');
    this.#onWarning = onWarning;
  }

  /**
   * Requests the bytes from `offset` on. The part that comes back may start earlier and end sooner.
   * This throws a `TemporaryFailure` if another attempt may succeed.
   */
  async request(offset: number, signal: AbortSignal, url = this.#location): Promise<FilePart> {
    signal.throwIfAborted();
    const connection = new AbortController();
    const unwatch = onAbort(signal, () => connection.abort(signal.reason));
    function close(): void {
      unwatch();
      connection.abort();
    }
    try {
      const response = await this.#get(url, offset, connection.signal);
      return { ...(await this.#partOf(response, offset)), close };
    } catch (error) {
      close();
      // Servers refuse an expired link with various statuses, or answer it with a page of text.
      if (url.href === this.url.href || error instanceof TemporaryFailure) throw error;
      return this.request(offset, signal, this.url);
    }
  }

  async #partOf(response: HttpResponse, offset: number): Promise<Omit<FilePart, 'close'>> {
    const { status, statusText, header, body } = response;
    if (status === RANGE_NOT_SATISFIABLE) {
      // The offset is at the end of a file that is empty, or whose size was not known.
      const size = Number(/\/(\d+)$/.exec(header('content-range') ?? '')?.[1] ?? offset);
      if (this.first && (this.size !== undefined || size < offset)) throw this.changedError;
      return { start: offset, isPartial: false, body: (async function* () {})() };
    }
    if (!isOk(response)) {
      const error = cannotRead(this.url, await describeStatus(status, statusText, body));
      if (!isTemporary(response)) throw error;
      throw new TemporaryFailure(error, retryAfterMs(header));
    }

    const representation = representationOf(status, header);
    const { start, isPartial, size } = representation;
    if (start > offset || (status === 206 && !isPartial && offset > 0))
      throw cannotRead(this.url, 'the server sent another range than the one that was requested.');
    this.#checkVersion(representation);
    this.first ??= representation;
    if (this.first.takesRanges) this.size ??= size;
    this.#location = response.url;
    return { start, isPartial, body: isEndless(header) ? this.#stationBody(body) : body };
  }

  /** Mirrors may label the same bytes differently, so another label alone is only a warning. */
  #checkVersion(later: Representation): void {
    const { first, size } = this;
    if (!first || isSameVersion({ ...first, size }, later, this.#refusesIfRange)) return;
    if (!later.takesRanges || later.size !== size) throw this.changedError;
    this.#onWarning?.(VERSION_WARNING);
    this.#onWarning = undefined;
  }

  async #get(url: URL, offset: number, signal: AbortSignal): Promise<HttpResponse> {
    const headers: Record<string, string> = { range: `bytes=${offset}-` };
    const ifRange = this.#refusesIfRange ? undefined : this.first?.ifRange;
    if (ifRange) headers['if-range'] = ifRange;
    const response = await get({ url, userUrl: this.url, headers, signal });
    if (!ifRange || ![200, PRECONDITION_FAILED].includes(response.status)) return response;
    response.close();
    this.#refusesIfRange = true;
    return this.#get(url, offset, signal);
  }

  async *#stationBody(body: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    yield* body;
    throw cannotRead(this.url, STATION_CLOSED);
  }
}
