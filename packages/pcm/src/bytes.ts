import { isAnyArrayBuffer } from 'node:util/types';
import { quote, WavepipeError } from '@wavepipe/core';

/** The bytes of a typed array or buffer, without a copy. Anything else, text above all, is refused. */
export function asBytes(chunk: unknown): Buffer {
  if (Buffer.isBuffer(chunk)) return chunk;
  if (ArrayBuffer.isView(chunk))
    return Buffer.from(chunk.buffer, chunk.byteOffset, chunk.byteLength);
  if (isAnyArrayBuffer(chunk)) return Buffer.from(chunk);
  throw new WavepipeError(
    'NOT_AUDIO',
    `Audio must be bytes or a typed array, not ${quote(chunk, 80)}.`,
  );
}

/** This uses duck typing, because SDKs bring their own Blob classes. */
export function isBlob(value: unknown): value is Blob {
  if (typeof value !== 'object' || value === null) return false;
  return 'arrayBuffer' in value && 'size' in value && 'slice' in value;
}

/**
 * Copies bytes without creating a view, so that the audio thread can call it without allocating.
 */
export function copyBytes(
  to: DataView,
  at: number,
  from: DataView,
  start: number,
  count: number,
): void {
  let i = 0;
  for (; i + 4 <= count; i += 4) to.setInt32(at + i, from.getInt32(start + i, true), true);
  for (; i < count; i++) to.setUint8(at + i, from.getUint8(start + i));
}

/** Regroups bytes that were cut anywhere into whole frames. */
export class Framer {
  readonly #frameBytes: number;
  #rest = Buffer.alloc(0);

  constructor(frameBytes: number) {
    this.#frameBytes = frameBytes;
  }

  /** How many bytes of an incomplete frame are being held. */
  get heldBytes(): number {
    return this.#rest.length;
  }

  /** Returns the frames that `bytes` completes. The result may be a view of `bytes`. */
  push(bytes: Uint8Array): Uint8Array {
    const all = this.#rest.length > 0 ? Buffer.concat([this.#rest, bytes]) : bytes;
    const whole = all.length - (all.length % this.#frameBytes);
    if (whole === bytes.length && all === bytes) return bytes;
    this.#rest = Buffer.from(all.subarray(whole));
    return all.subarray(0, whole);
  }

  reset(): void {
    this.#rest = Buffer.alloc(0);
  }
}
