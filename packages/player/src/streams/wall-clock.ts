import { monotonicMs } from '@wavepipe/pcm';

let offsetMs = NaN;

/** `Date.now()` counts whole milliseconds, so the offset is taken just as it ticks. */
function measureOffset(): number {
  const startMs = monotonicMs();
  const before = Date.now();
  while (Date.now() === before && monotonicMs() - startMs < 20);
  return Date.now() - monotonicMs();
}

/**
 * Turns a `Date.now()` time into a monotonic one. The offset is kept until the wall clock is moved,
 * so that streams which name the same time get the very same one.
 */
export function toMonotonic(wallMs: number): number {
  const earliest = monotonicMs() + offsetMs - 1.5;
  const now = Date.now();
  const latest = monotonicMs() + offsetMs + 0.5;
  if (!(now >= earliest && now <= latest)) offsetMs = measureOffset();
  return wallMs - offsetMs;
}
