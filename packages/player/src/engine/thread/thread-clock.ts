import { monotonicMs } from '@wavepipe/core';
import { loadKoffi } from '../../backends/koffi.js';
import type { ReadTime } from '../mix/mix-clock.js';

const CLOCK_MONOTONIC = 1;

const readThroughNode: ReadTime = (clock) => void (clock.nowMs = monotonicMs());

/**
 * Returns the audio thread's way to read the time. All of Node's clocks allocate on each call, so
 * on 64-bit Linux this calls clock_gettime directly, into a reused buffer.
 */
export async function loadClock(): Promise<ReadTime> {
  if (process.platform !== 'linux' || !['x64', 'arm64'].includes(process.arch))
    return readThroughNode;
  try {
    const getTime = (await loadKoffi()).load(null).func('int clock_gettime(int, void *)');
    /** The low and high words of the seconds, then of the nanoseconds. */
    const time = new Uint32Array(new ArrayBuffer(16));
    return (clock) => {
      if (getTime(CLOCK_MONOTONIC, time) === 0) clock.nowMs = time[0]! * 1e3 + time[2]! / 1e6;
      else readThroughNode(clock);
    };
  } catch {
    return readThroughNode;
  }
}
