import { open } from 'node:fs/promises';
import { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { codeOf, messageOf, printable, quote, WavepipeError } from '@wavepipe/core';

/** A file's path, its bytes, or a stream of them: a Readable, a ReadableStream or any iterable. */
export type AudioSource =
  | string
  | URL
  | ArrayBuffer
  | ArrayBufferView
  | AsyncIterable<ArrayBufferView>
  | Iterable<ArrayBufferView>
  | { getReader(): unknown };

export interface OpenSource {
  readonly chunks: AsyncIterable<unknown> | Iterable<unknown>;
  /** Set for a file, which another program could open for itself. */
  readonly path?: string;
  /** Lets go at once, even while a read is waiting. */
  cancel(): void;
}

const READ_BYTES = 256 * 1024;

const FILE_FAULTS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or folder',
  EISDIR: 'it is a folder',
  EACCES: 'there is no permission',
  ENOSPC: 'the disk is full',
};

export function fileError(action: 'read' | 'write', path: string, cause: unknown): WavepipeError {
  const fault = FILE_FAULTS[codeOf(cause) ?? ''] ?? printable(messageOf(cause));
  return new WavepipeError('FILE_ERROR', `Cannot ${action} ${quote(path)}: ${fault}.`, { cause });
}

async function* readFile(path: string): AsyncGenerator<Uint8Array> {
  const fail = (error: unknown) => Promise.reject(fileError('read', path, error));
  const file = await open(path).catch(fail);
  try {
    const buffer = Buffer.allocUnsafe(READ_BYTES);
    for (;;) {
      const { bytesRead } = await file.read(buffer, 0, READ_BYTES, null).catch(fail);
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

function openWebStream(stream: ReadableStream<unknown>): OpenSource {
  const reader = stream.getReader();
  async function* chunks() {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  }
  // A stream that has failed rejects a cancel with the error that the read has reported.
  return { chunks: chunks(), cancel: () => void reader.cancel().catch(() => {}) };
}

/** Every kind of source as one. */
export function openSource(source: AudioSource): OpenSource {
  if (typeof source === 'string' || source instanceof URL) {
    if (/^https?:\/\//i.test(String(source))) {
      throw new WavepipeError(
        'BAD_OPTION',
        'A URL is not fetched. Play a fetch\'s body, or pipe curl into "wavepipe play -".',
      );
    }
    const path = source instanceof URL ? fileURLToPath(source) : source;
    return { chunks: readFile(path), path, cancel() {} };
  }
  if (source instanceof ArrayBuffer || ArrayBuffer.isView(source))
    return { chunks: [source], cancel() {} };
  if (source instanceof Readable) {
    // The iteration reports an error, even one that came before it began.
    source.on('error', () => {});
    return { chunks: source, cancel: () => void source.destroy() };
  }
  if (typeof source === 'object' && source !== null) {
    if ('getReader' in source) return openWebStream(source as ReadableStream<unknown>);
    if (Symbol.asyncIterator in source || Symbol.iterator in source)
      return { chunks: source, cancel() {} };
  }
  throw new WavepipeError(
    'BAD_OPTION',
    `A source is a path, bytes, a stream or an iterable, not ${quote(source)}.`,
  );
}
