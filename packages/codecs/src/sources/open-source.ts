import { WavepipeError } from '@wavepipe/core';
import type { Chunks } from '../reading/byte-reader.js';

/** Every kind of source as one. */
export interface OpenSource {
  /** Set for a file, which another program could open for itself. */
  readonly path?: string;
  readonly isRemote?: boolean;
  /** Its length in bytes, if it can be read from any of them, and any number of times. */
  size(): Promise<number | undefined>;
  /** A source with no size is read once, from 0. `signal` calls off this reading alone. */
  read(offset: number, signal?: AbortSignal): Chunks;
  /** Lets go at once, even while a read is waiting. */
  cancel(): void;
}

/** A source that can only be read once. */
export function oneWay(chunks: Chunks, cancel = () => {}): OpenSource {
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
  // A stream that has failed rejects a cancel with the error that the read has reported.
  return oneWay(chunks(), () => void reader.cancel().catch(() => {}));
}
