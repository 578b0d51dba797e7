// V8 does not count shared buffers as memory in use, so it never collects on their account, and a
// thread that makes little garbage would keep them for ever. They are reused, or else weighed.

/** Buffers up to this size are kept for reuse. */
const MAX_POOLED_BYTES = 2 ** 21;
/** The pool holds no more than this, so that a burst's memory goes back to the system. */
const MAX_SPARE_BYTES = 2 ** 23;

/** V8 is nudged once for this much shared memory. */
const NUDGE_BYTES = 2 ** 22;
/** So large that the system maps it without touching it: it costs addresses, and no memory. */
const BALLAST_BYTES = 34 * 2 ** 20;

const pool = new Map<number, SharedArrayBuffer[]>();
const ballast: ArrayBuffer[] = [];
let weighedBytes = 0;
let spareBytes = 0;

/** Notes that this thread has a shared buffer that is not pooled, and now and then makes V8 feel the weight. */
export function weigh(byteLength: number): void {
  weighedBytes += byteLength;
  if (weighedBytes < NUDGE_BYTES) return;
  weighedBytes = 0;
  // Ballast has to grow old, since only a full collection frees the buffers that have.
  if (ballast.push(new ArrayBuffer(BALLAST_BYTES)) > 2) ballast.shift();
}

export function isPooled(byteLength: number): boolean {
  return byteLength <= MAX_POOLED_BYTES;
}

/** At least `byteLength` bytes, with any contents, for use inside wavepipe only. */
export function borrowShared(byteLength: number): SharedArrayBuffer {
  if (!isPooled(byteLength)) return new SharedArrayBuffer(byteLength);
  const size = 2 ** Math.ceil(Math.log2(byteLength));
  const spare = pool.get(size)?.pop();
  if (spare) spareBytes -= size;
  return spare ?? new SharedArrayBuffer(size);
}

/** Call once the audio thread has let go of the buffer. Says whether the pool has kept it. */
export function returnShared(buffer: SharedArrayBuffer): boolean {
  if (!isPooled(buffer.byteLength) || spareBytes + buffer.byteLength > MAX_SPARE_BYTES)
    return false;
  spareBytes += buffer.byteLength;
  const spares = pool.get(buffer.byteLength) ?? [];
  pool.set(buffer.byteLength, spares);
  spares.push(buffer);
  return true;
}
