/** Milliseconds on the system's monotonic clock, which all threads and processes here share. */
export function monotonicMs(): number {
  const time = process.hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}
