import { monotonicMs } from './clock.js';

let offsetMs = NaN;

/**
 * A tick of `Date.now()` must be located this closely. If the thread was preempted, the next is
 * used.
 */
const MAX_DOUBT_MS = 0.1;
const MAX_MEASURING_MS = 50;

/**
 * Measures the offset at the moment when `Date.now()` ticks, since it counts whole milliseconds.
 */
function measureOffset(): number {
  const startMs = monotonicMs();
  for (let fromMs = startMs, before = Date.now(); ;) {
    const nextMs = monotonicMs();
    const now = Date.now();
    const toMs = monotonicMs();
    const isPinned = now !== before && toMs - fromMs < MAX_DOUBT_MS;
    if (isPinned || toMs - startMs > MAX_MEASURING_MS) return now - toMs;
    [fromMs, before] = [nextMs, now];
  }
}

/**
 * `Date.now()` minus the monotonic clock. The value is cached until the wall clock is adjusted, so
 * that streams with the same `startAt` start on the same frame.
 */
export function wallOffsetMs(): number {
  const earliest = monotonicMs() + offsetMs - 1.5;
  const now = Date.now();
  const latest = monotonicMs() + offsetMs + 0.5;
  if (!(now >= earliest && now <= latest)) offsetMs = measureOffset();
  return offsetMs;
}
