import { monotonicMs } from './clock.js';

let offsetMs = NaN;

/** The tick must be pinned down this closely, which it is not if the thread was held up just then. */
const MAX_DOUBT_MS = 0.1;
const MAX_MEASURING_MS = 50;

/** `Date.now()` counts whole milliseconds, so the offset is taken just as it ticks. */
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
 * `Date.now()` less the monotonic clock. It is kept until the wall clock is moved, so that streams
 * which name the same time get the very same one.
 */
export function wallOffsetMs(): number {
  const earliest = monotonicMs() + offsetMs - 1.5;
  const now = Date.now();
  const latest = monotonicMs() + offsetMs + 0.5;
  if (!(now >= earliest && now <= latest)) offsetMs = measureOffset();
  return offsetMs;
}
