import { Readable } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { fileURLToPath } from 'node:url';
import { quote, WavepipeError } from '@wavepipe/core';
import { asBytes, convertSamples, type Encoding, isBlob } from '@wavepipe/pcm';
import type { Chunks } from '../reading/byte-reader.js';
import { fileError, fromFile } from './file.js';
import { fromResponse } from './http/response-source.js';
import { fromWebStream, sequentialSource, type OpenSource } from './open-source.js';

/**
 * A file's path, its URL, its bytes, or a stream of them: a Response, a Readable, a ReadableStream
 * or any iterable. A string is always a path.
 */
export type AudioSource =
  | string
  | URL
  | ArrayBuffer
  | ArrayBufferView
  | Blob
  | Response
  | AsyncIterable<ArrayBufferView | Blob>
  | Iterable<ArrayBufferView | Blob>
  | { getReader(): unknown };

const SLICE_BYTES = 2 ** 20;

function fromSlices(size: number, slice: (start: number, end: number) => unknown): OpenSource {
  async function* read(offset: number) {
    for (let at = offset; at < size; at += SLICE_BYTES) {
      // Yield to the event loop, so that scanning a large buffer does not block it.
      if (at > offset) await new Promise(setImmediate);
      yield slice(at, at + SLICE_BYTES);
    }
  }
  return { size: async () => size, read, cancel() {} };
}

// This uses duck typing, because SDKs bring their own classes, and because touching the global
// `Response` makes Node load all of fetch.
function isResponse(source: object): source is Response {
  return 'ok' in source && 'status' in source && 'body' in source;
}

/** Reads an iterable, whose chunks may also be Blobs, or samples that are not in `encoding`. */
async function* chunksOf(chunks: Chunks, encoding?: Encoding): AsyncGenerator<unknown> {
  for await (const chunk of chunks) {
    if (isBlob(chunk)) yield await chunk.arrayBuffer();
    else yield encoding ? convertSamples(chunk, encoding) : chunk;
  }
}

function fromObject(source: object, encoding?: Encoding): OpenSource | undefined {
  if (isAnyArrayBuffer(source) || ArrayBuffer.isView(source)) {
    const bytes = asBytes(encoding ? convertSamples(source, encoding) : source);
    return fromSlices(bytes.length, (start, end) => bytes.subarray(start, end));
  }
  if (source instanceof Readable) {
    // Prevent an unhandled 'error' event. Iterating the stream still throws the error later.
    source.on('error', () => {});
    return sequentialSource(chunksOf(source, encoding), () => void source.destroy());
  }
  if (isResponse(source)) return fromResponse(source, openSource(source.body ?? []));
  if (isBlob(source))
    return fromSlices(source.size, (start, end) => source.slice(start, end).arrayBuffer());
  if ('getReader' in source) {
    const stream = fromWebStream(source as ReadableStream<unknown>);
    return sequentialSource(chunksOf(stream.read(0), encoding), stream.cancel);
  }
  if (Symbol.asyncIterator in source || Symbol.iterator in source)
    return sequentialSource(chunksOf(source as Chunks, encoding));
  return undefined;
}

/** The HTTP client is loaded only for a URL, which keeps start-up short. */
function fromUrl(url: URL, timeoutMs?: number, onWarning?: (message: string) => void): OpenSource {
  const loading = import('./http/url-source.js').then((http) =>
    http.fromUrl(url, timeoutMs, onWarning),
  );
  // A failure to load is reported by `size` and `read`.
  loading.catch(() => {});
  return {
    isRemote: true,
    size: async () => (await loading).size(),
    async *read(offset, signal) {
      yield* (await loading).read(offset, signal);
    },
    cancel: () =>
      void loading.then(
        (source) => source.cancel(),
        () => {},
      ),
  };
}

function pathOf(url: URL): string {
  try {
    return fileURLToPath(url);
  } catch (error) {
    throw fileError('read', url.href, error);
  }
}

/**
 * Wraps any kind of source as an `OpenSource`. No file or connection is opened until the source is
 * read. The caller must read it to its end or cancel it. `timeoutMs` is how long a read may wait for
 * a URL's server. `encoding` is that of raw PCM, to which typed arrays of samples are converted.
 */
export function openSource(
  source: AudioSource,
  timeoutMs?: number,
  encoding?: Encoding,
  onWarning?: (message: string) => void,
): OpenSource {
  if (typeof source === 'string') return fromFile(source);
  if (source instanceof URL) {
    if (source.protocol === 'file:') return fromFile(pathOf(source));
    if (/^https?:$/.test(source.protocol)) return fromUrl(source, timeoutMs, onWarning);
    throw new WavepipeError(
      'BAD_OPTION',
      `A URL must be file:, http: or https:, not ${quote(source.protocol)}.`,
    );
  }
  const opened =
    typeof source === 'object' && source !== null ? fromObject(source, encoding) : undefined;
  if (opened) return opened;
  throw new WavepipeError(
    'BAD_OPTION',
    `A source is a path, a URL, bytes, a Blob, a Response, a stream or an iterable, not ${quote(source)}.`,
  );
}
