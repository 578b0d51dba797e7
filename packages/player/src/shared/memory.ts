// V8 does not count shared buffers as memory in use, so it never collects on their account, and a
// thread that makes little garbage would keep them for ever. They are reused, or else weighed.

/** Buffers up to this size are kept for reuse. */
const MAX_POOLED_BYTES = 2 ** 21;

const pool = new Map<number, SharedArrayBuffer[]>();
const ballast = new WeakMap<SharedArrayBuffer, ArrayBuffer>();

/** Ties an untouched buffer of the same size, which V8 does count, to the life of a shared one. */
export function weigh(buffer: SharedArrayBuffer): void {
  ballast.set(buffer, new ArrayBuffer(buffer.byteLength));
}

export function isPooled(byteLength: number): boolean {
  return byteLength <= MAX_POOLED_BYTES;
}

/** At least `byteLength` bytes, with any contents, for use inside wavepipe only. */
export function borrowShared(byteLength: number): SharedArrayBuffer {
  if (!isPooled(byteLength)) return new SharedArrayBuffer(byteLength);
  const size = 2 ** Math.ceil(Math.log2(byteLength));
  return pool.get(size)?.pop() ?? new SharedArrayBuffer(size);
}

/** Call once the audio thread has let go of the buffer. */
export function returnShared(buffer: SharedArrayBuffer): void {
  if (!isPooled(buffer.byteLength)) return;
  const spares = pool.get(buffer.byteLength) ?? [];
  pool.set(buffer.byteLength, spares);
  spares.push(buffer);
}
