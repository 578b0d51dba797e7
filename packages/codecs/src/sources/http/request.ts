// Makes one GET request. This uses node:http and not fetch for two reasons. When a connection breaks,
// fetch discards the bytes that it has buffered. And some versions of fetch end the process with an
// uncatchable assertion if the server closes while the body is paused (nodejs/undici#5360).
import type { IncomingMessage } from 'node:http';
import type { Transform } from 'node:stream';
import { unescape } from 'node:querystring';
import { codeOf, messageOf, onAbort, printable, VERSION } from '@wavepipe/core';
import { ByteReader } from '../../reading/byte-reader.js';
import { cannotRead, TemporaryFailure } from './errors.js';
import type { HeaderLookup } from './headers.js';

const MAX_REDIRECTS = 20;
const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
const CODINGS = /\b(gzip|deflate|br)\b/g;
/** Each content coding takes a decompressor's memory, so a long list is not followed. */
const MAX_CODINGS = 3;

export interface HttpRequest {
  readonly url: URL;
  /** The URL that the user gave. Errors name it, and its password is sent only to its own origin. */
  readonly userUrl: URL;
  readonly headers: Readonly<Record<string, string>>;
  /** Aborting it closes the connection. */
  readonly signal: AbortSignal;
}

export interface HttpResponse {
  /** The URL that answered, after any redirects. */
  readonly url: URL;
  readonly status: number;
  readonly statusText: string | undefined;
  readonly header: HeaderLookup;
  /** If the connection breaks, this yields all the bytes that arrived and then throws. */
  readonly body: AsyncGenerator<Buffer>;
  /** Closes the connection of a response that will not be read. */
  close(): void;
}

function networkError(userUrl: URL, cause: unknown): unknown {
  const code = codeOf(cause) ?? '';
  // When every address of a host fails, Node's error has a code but no message.
  const reason = code === 'ECONNRESET' ? 'the connection broke' : messageOf(cause).trim() || code;
  const error = cannotRead(userUrl, `${printable(reason)}.`, cause);
  // A system error may pass. An invalid certificate or a reply that is not HTTP will not.
  return /^E(?!RR_)/.test(code) ? new TemporaryFailure(error) : error;
}

function authorization({ url, userUrl }: HttpRequest): Record<string, string> {
  const { username, password } = url.origin === userUrl.origin ? userUrl : url;
  if (!username && !password) return {};
  const login = Buffer.from(unescape(`${username}:${password}`));
  return { authorization: `Basic ${login.toString('base64')}` };
}

/** Sends a request, and does not follow a redirect. */
async function send(request: HttpRequest): Promise<HttpResponse> {
  const { url, userUrl, signal } = request;
  // These modules load only when needed, which keeps start-up short for local files.
  const client = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
  signal.throwIfAborted();
  const headers = {
    accept: '*/*',
    'accept-encoding': 'identity',
    'user-agent': `wavepipe/${VERSION}`,
    ...authorization(request),
    ...request.headers,
  };
  let socketError: unknown;
  const message = await new Promise<IncomingMessage>((resolve, reject) => {
    const outgoing = client.default.get(url.origin + url.pathname + url.search, { headers });
    onAbort(signal, () => {
      outgoing.destroy();
      reject(signal.reason);
    });
    outgoing.on('response', resolve);
    outgoing.on('error', (error) => reject(networkError(userUrl, (socketError = error))));
  });
  const header: HeaderLookup = (name) => message.headers[name]?.toString();

  async function* body(): AsyncGenerator<Buffer> {
    try {
      yield* message;
      // Node reports the end of a body that has no stated length even if the connection was reset.
      if (socketError && !header('content-length') && !header('transfer-encoding'))
        throw socketError;
    } catch (error) {
      // The iterator of a failed stream skips the bytes in its buffer, but `read` still returns them.
      for (let rest: Buffer | null; (rest = message.read());) yield rest;
      throw networkError(userUrl, error);
    }
  }
  return {
    url,
    status: message.statusCode!,
    statusText: message.statusMessage,
    header,
    body: body(),
    close: () => void message.destroy(),
  };
}

async function decompressorFor(coding: string, input: ByteReader): Promise<Transform> {
  const zlib = await import('node:zlib');
  // As in browsers, a complete body may lack the end of its coding, such as gzip's trailer.
  const { BROTLI_OPERATION_FLUSH, Z_SYNC_FLUSH } = zlib.constants;
  if (coding === 'br') return zlib.createBrotliDecompress({ finishFlush: BROTLI_OPERATION_FLUSH });
  // Some servers send "deflate" without its zlib header, whose low four bits are 8.
  const isRaw = coding === 'deflate' && ((await input.peek(1))[0]! & 0xf) !== 8;
  return (isRaw ? zlib.createInflateRaw : zlib.createUnzip)({ finishFlush: Z_SYNC_FLUSH });
}

/** Removes one content coding, for a server that compresses although it was asked not to. */
async function* decompressed(
  body: AsyncGenerator<Buffer>,
  coding: string,
  userUrl: URL,
): AsyncGenerator<Buffer> {
  const input = new ByteReader(body);
  const decompressor = await decompressorFor(coding, input);
  // A failure ends the decompressor's input instead of destroying it, so that its output is kept.
  let failure: unknown;
  void (async () => {
    for await (const chunk of input.pieces())
      await new Promise((done) => decompressor.write(chunk, done));
  })()
    .catch((error: unknown) => (failure = error))
    .finally(() => decompressor.end());
  try {
    yield* decompressor;
  } catch (error) {
    for (let rest: Buffer | null; (rest = decompressor.read());) yield rest;
    failure ??= networkError(userUrl, error);
  }
  if (failure) throw failure;
}

/** Sends a GET request and follows its redirects. The caller must abort `signal` when it is done. */
export async function get(request: HttpRequest): Promise<HttpResponse> {
  const { userUrl } = request;
  for (let { url } = request, redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    const response = await send({ ...request, url });
    const location = response.header('location');
    if (!REDIRECT_STATUSES.includes(response.status) || !location) {
      const codings = response.header('content-encoding')?.toLowerCase().match(CODINGS) ?? [];
      let { body } = response;
      for (const coding of codings.slice(-MAX_CODINGS).reverse())
        body = decompressed(body, coding, userUrl);
      return { ...response, body };
    }
    response.close();
    // Node decodes headers as Latin-1, but servers send a location with other letters as UTF-8.
    const target = Buffer.from(location, 'latin1').toString();
    if (!URL.canParse(target, url.href) || !/^https?:$/.test((url = new URL(target, url)).protocol))
      throw cannotRead(userUrl, 'it redirects to something that is not an HTTP URL.');
  }
  throw cannotRead(userUrl, `it redirects more than ${MAX_REDIRECTS} times.`);
}
