import { WavepipeError } from '@wavepipe/core';
import type { Chunks } from '../reading/byte-reader.js';

/** The common interface of files, URLs, byte arrays and streams. */
export interface OpenSource {
  /** The path of a local file, which lets ffmpeg open the file itself. */
  readonly path?: string;
  /** Whether the bytes come over a network, where each seek costs a request. */
  readonly isRemote?: boolean;
  /**
   * Returns the length in bytes if the source is seekable: readable from any offset, many times.
   */
  size(): Promise<number | undefined>;
  /**
   * Reads from `offset`. A source with no size can be read only once, from offset 0. `signal`
   * aborts this read and no other.
   */
  read(offset: number, signal?: AbortSignal): Chunks;
  /** Releases the file, stream or connections at once, even while a read is waiting. */
  cancel(): void;
}

/** Wraps chunks as a source that has no size and can be read only once. */
export function sequentialSource(chunks: Chunks, cancel = () => {}): OpenSource {
  return { size: async () => undefined, read: () => chunks, cancel };
}

export function fromWebStream(stream: ReadableStream<unknown>): OpenSource {
  if (stream.locked)
    throw new WavepipeError(
      'BAD_OPTION',
      'This stream or response has been read already, or is being read.',
    );
  const reader = stream.getReader();
  async function* chunks() {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  }
  // If the stream has failed, `cancel` rejects with the error that the read has already reported.
  return sequentialSource(chunks(), () => void reader.cancel().catch(() => {}));
}
