import { EventEmitter } from 'node:events';

/** @type {import('wavepipe').Format} */
export const MIC_FORMAT = { rate: 16000, channels: 1, encoding: 'f32le' };

const STEP_MS = 10;
export const STEP_FRAMES = (MIC_FORMAT.rate * STEP_MS) / 1000;
/** Raise this for a microphone whose noise is louder. */
const SPEECH_DB = -45;
/** Somebody may be talking after this much speech, and surely is after the second. */
const MAYBE_MS = 120;
const SURELY_MS = 260;
/** The canceller lets some echo through while it learns the room, so at first it takes more to be sure. */
const LEARNING_MS = 3000;
const SURELY_AT_FIRST_MS = 500;
/** A pause between two words is shorter than this. */
const QUIET_MS = 350;

/**
 * Tells speech from silence by its level, which is enough in a quiet room once the echo is gone. It emits
 * 'maybe', then 'surely' if the talk goes on, and 'quiet' when it is over.
 * @param {import('wavepipe').Recording} mic Its chunks must have STEP_FRAMES frames.
 */
export function watchForTalk(mic) {
  const ears = new EventEmitter();
  let [listenedMs, speechMs, quietMs] = [0, 0, 0];
  let surelyMs = SURELY_AT_FIRST_MS;

  /** @param {boolean} isSpeech */
  function step(isSpeech) {
    listenedMs += STEP_MS;
    if (speechMs === 0 && listenedMs > LEARNING_MS) surelyMs = SURELY_MS;
    quietMs = isSpeech ? 0 : quietMs + STEP_MS;
    if (isSpeech) {
      speechMs += STEP_MS;
      if (speechMs === MAYBE_MS) ears.emit('maybe');
      if (speechMs === surelyMs) ears.emit('surely');
    } else if (quietMs === QUIET_MS) {
      if (speechMs >= MAYBE_MS) ears.emit('quiet');
      speechMs = 0;
    }
  }

  mic.on('data', (/** @type {Buffer} */ chunk) => {
    const energy = new Float32Array(chunk.buffer).reduce((sum, sample) => sum + sample * sample, 0);
    step(10 * Math.log10(energy / STEP_FRAMES) > SPEECH_DB);
  });
  return ears;
}
