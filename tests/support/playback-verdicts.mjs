// Holds what playback.mjs saw against what the card played. The tests assert on it; the benchmark prints it.
import { judge, now } from '../rig/tape.mjs';

export const WHOLE_FRAMES = 28_813;
export const BLIP_FRAMES = 480;
export const MUSIC_FRAMES = 48_000;
/** The height of the signal that is stopped. */
export const LEVEL = 12_000;
/** A stop fades over 5 ms, in steps of 1/240 of the level. This limit allows half that length. */
export const MAX_FADE_STEP = 1 / 120;

/** The wall clock less the monotonic one, taken as the first ticks. */
export function wallClockOffset() {
  const atTick = () => {
    for (const before = Date.now(); ;) if (Date.now() > before) return Date.now() - now();
  };
  return Math.max(...Array.from({ length: 5 }, atTick));
}

/** How many of `frames` had begun to sound by a time. */
function heardBy(frames, ms) {
  let [low, high] = [0, frames.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (frames[middle].ms <= ms) low = middle + 1;
    else high = middle;
  }
  return low;
}

function judgePlay({ writeMs, finishMs, positions }, frames) {
  const worst = (error) => Math.max(0, ...positions.map(error)) / 48;
  const lateFrames = ([beforeMs, position]) => heardBy(frames, beforeMs) - position;
  const whileSounding = positions.filter(([ms]) => ms > frames[0]?.ms && ms < frames.at(-1).ms);
  const lates = whileSounding.map(lateFrames).sort((a, b) => a - b);
  return {
    toSoundMs: frames[0]?.ms - writeMs,
    finishAfterMs: finishMs - frames.at(-1)?.ms,
    earlyMs: worst(([, position, afterMs]) => position - heardBy(frames, afterMs)),
    lateMs: worst(lateFrames),
    medianLateMs: lates[lates.length >> 1] / 48,
  };
}

function judgeStop({ stopMs, stoppedMs, frames: position }, frames) {
  const speech = frames.filter(({ right }) => right !== 0);
  const levels = [...speech.map(({ right }) => right), 0];
  const steps = speech.map(({ right }, i) => Math.abs(right - levels[i + 1]));
  return {
    toSilenceMs: speech.at(-1)?.ms - stopMs,
    stoppedAfterMs: stoppedMs - speech.at(-1)?.ms,
    /** Above 0 if the stop's position counts more than was heard. */
    positionErrorMs: (position - speech.length) / 48,
    /** The largest step from one sample to the next, as a share of the level. It is 1 with no fade. */
    largestStep: steps.reduce((most, step) => Math.max(most, step), 0) / LEVEL,
  };
}

/** Gives a verdict for each line that the program printed. `audible` is the whole tape. */
export function judgeScenes(stdout, audible) {
  const offsetMs = wallClockOffset();
  const tape = audible.map((frame) => ({ ...frame, ms: frame.ms + offsetMs }));
  return (stdout.match(/^\{.*/gm) ?? []).map(JSON.parse).map((seen) => {
    const frames = tape.slice(heardBy(tape, seen.fromMs), heardBy(tape, seen.toMs));
    const { heard, wrong, gaps } = judge(frames.filter(({ left }) => left !== 0));
    const verdict = { scene: seen.scene, audible: frames.length, heard, wrong, gaps };
    if (seen.startAt) return { ...verdict, startErrorMs: frames[0]?.ms - seen.startAt };
    return { ...verdict, ...(seen.stopMs ? judgeStop : judgePlay)(seen, frames) };
  });
}
