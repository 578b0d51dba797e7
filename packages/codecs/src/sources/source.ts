import { Readable } from 'node:stream';
import { isAnyArrayBuffer } from 'node:util/types';
import { fileURLToPath } from 'node:url';
import { quote, WavepipeError } from '@wavepipe/core';
import { asBytes } from '@wavepipe/pcm';
import { fileError, fromFile } from './file.js';
import { fromResponse, fromUrl } from './http.js';
import { fromWebStream, oneWay, type OpenSource } from './open-source.js';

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
  | AsyncIterable<ArrayBufferView>
  | Iterable<ArrayBufferView>
  | { getReader(): unknown };

const SLICE_BYTES = 2 ** 20;

function fromSlices(size: number, slice: (start: number, end: number) => unknown): OpenSource {
  async function* read(offset: number) {
    for (let at = offset; at < size; at += SLICE_BYTES) {
      // A long seek must not hold up the event loop.
      if (at > offset) await new Promise(setImmediate);
      yield slice(at, at + SLICE_BYTES);
    }
  }
  return { size: async () => size, read, cancel() {} };
}

// These go by shape: SDKs bring classes of their own, and naming Node's would load all of fetch.
function isResponse(source: object): source is Response {
  return 'ok' in source && 'status' in source && 'body' in source;
}

function isBlob(source: object): source is Blob {
  return 'size' in source && 'slice' in source && 'arrayBuffer' in source;
}

function fromObject(source: object): OpenSource | undefined {
  if (isAnyArrayBuffer(source) || ArrayBuffer.isView(source)) {
    const bytes = asBytes(source);
    return fromSlices(bytes.length, (start, end) => bytes.subarray(start, end));
  }
  if (source instanceof Readable) {
    // The iteration reports an error, even one that came before it began.
    source.on('error', () => {});
    return oneWay(source, () => void source.destroy());
  }
  if (isResponse(source)) return fromResponse(source, openSource(source.body ?? []));
  if (isBlob(source))
    return fromSlices(source.size, (start, end) => source.slice(start, end).arrayBuffer());
  if ('getReader' in source) return fromWebStream(source as ReadableStream<unknown>);
  if (Symbol.asyncIterator in source || Symbol.iterator in source)
    return oneWay(source as AsyncIterable<unknown>);
  return undefined;
}

function pathOf(url: URL): string {
  try {
    return fileURLToPath(url);
  } catch (error) {
    throw fileError('read', url.href, error);
  }
}

/** Nothing is opened or fetched until it is read. `timeoutMs` is how long a server may be silent. */
export function openSource(source: AudioSource, timeoutMs?: number): OpenSource {
  if (typeof source === 'string') return fromFile(source);
  if (source instanceof URL) {
    if (source.protocol === 'file:') return fromFile(pathOf(source));
    if (/^https?:$/.test(source.protocol)) return fromUrl(source, timeoutMs);
    throw new WavepipeError(
      'BAD_OPTION',
      `A URL must be file:, http: or https:, not ${quote(source.protocol)}.`,
    );
  }
  const opened = typeof source === 'object' && source !== null ? fromObject(source) : undefined;
  if (opened) return opened;
  throw new WavepipeError(
    'BAD_OPTION',
    `A source is a path, a URL, bytes, a Blob, a Response, a stream or an iterable, not ${quote(source)}.`,
  );
}
