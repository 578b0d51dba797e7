// Holds what capture.mjs heard against what the talker said. The tests assert on it; the benchmark prints it.
import { countingVoice } from '../rig/room.mjs';
import { now } from '../rig/tape.mjs';
import { wallClockOffset } from './playback-verdicts.mjs';

const LAP = 30_000;
const LAP_MS = LAP / 48;

/** Has a talker count from now on. Gives how far off a time of the wall clock is for one of the samples. */
export function startCounting(rig, seconds = 90) {
  const voice = countingVoice(seconds * 48000);
  const fromMs = now();
  rig.speak(voice, fromMs);
  const startMs = fromMs + wallClockOffset();
  return (sample, ms) => {
    const errorMs = ms - startMs - (sample - 1) / 48;
    return errorMs - LAP_MS * Math.round(errorMs / LAP_MS);
  };
}

/** The first channel of 16-bit audio. */
export function firstChannel(bytes, channels = 2) {
  const length = bytes.length / 2 / channels;
  return Int16Array.from({ length }, (_, i) => bytes.readInt16LE(2 * channels * i));
}

/** The frames that do not count on from the one before. */
export const breaksIn = (samples) =>
  [...samples.keys()].filter((i) => i > 0 && samples[i] !== (samples[i - 1] % LAP) + 1);

export function judgeCapture(stdout, errorOf) {
  const { audio, marks, ...seen } = JSON.parse(stdout);
  const samples = firstChannel(Buffer.from(audio, 'base64'));
  const errors = (field) => marks.map((mark) => errorOf?.(samples[mark.frame], mark[field]));
  return {
    ...seen,
    samples,
    marks,
    breaks: breaksIn(samples),
    firstMs: marks[0].atMs,
    /** Of the time given for each chunk's first frame; and from the microphone to the reader, for that frame. */
    timeErrorsMs: errors('atMs'),
    delaysMs: errors('cameMs'),
  };
}
