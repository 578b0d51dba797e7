// V8 does not count SharedArrayBuffers as memory in use, so they never trigger a garbage
// collection, and a thread that allocates little would keep them for ever. So small buffers are
// pooled, and the others are reported through `addMemoryPressure`.

/** Buffers up to this size are kept for reuse. */
const MAX_POOLED_BYTES = 2 ** 21;
/** The pool holds no more than this, so that a burst's memory goes back to the system. */
const MAX_SPARE_BYTES = 2 ** 23;

/** One ballast buffer is allocated for each time that this much shared memory is reported. */
const BYTES_PER_BALLAST = 2 ** 22;
/**
 * A ballast buffer is a plain ArrayBuffer, which V8 does count. At this size the system maps it
 * without touching it, so it costs address space but no memory.
 */
const BALLAST_BYTES = 34 * 2 ** 20;

const pool = new Map<number, SharedArrayBuffer[]>();
const ballast: ArrayBuffer[] = [];
let reportedBytes = 0;
let spareBytes = 0;

/**
 * Reports an unpooled shared buffer on this thread, so that V8 will collect garbage in due course.
 */
export function addMemoryPressure(byteLength: number): void {
  reportedBytes += byteLength;
  if (reportedBytes < BYTES_PER_BALLAST) return;
  reportedBytes = 0;
  // Keep ballast until it reaches the old generation. Only a full collection frees old shared
  // buffers.
  if (ballast.push(new ArrayBuffer(BALLAST_BYTES)) > 2) ballast.shift();
}

export function isPooled(byteLength: number): boolean {
  return byteLength <= MAX_POOLED_BYTES;
}

/** Returns at least `byteLength` bytes. They may hold old audio, so never hand them to a user. */
export function borrowShared(byteLength: number): SharedArrayBuffer {
  if (!isPooled(byteLength)) return new SharedArrayBuffer(byteLength);
  const size = 2 ** Math.ceil(Math.log2(byteLength));
  const spare = pool.get(size)?.pop();
  if (spare) spareBytes -= size;
  return spare ?? new SharedArrayBuffer(size);
}

/**
 * Returns a buffer that the audio thread no longer uses. The result is false if the pool drops it.
 */
export function returnShared(buffer: SharedArrayBuffer): boolean {
  if (!isPooled(buffer.byteLength) || spareBytes + buffer.byteLength > MAX_SPARE_BYTES)
    return false;
  spareBytes += buffer.byteLength;
  const spares = pool.get(buffer.byteLength) ?? [];
  pool.set(buffer.byteLength, spares);
  spares.push(buffer);
  return true;
}
