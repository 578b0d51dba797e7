import type { Motion, StreamState } from '@wavepipe/core';
import { type ControlBlock, Real, STATES, Word } from '../shared/control-block.js';

/** A consistent snapshot of a voice's or tap's report. control-block.ts describes the fields. */
export interface Report extends Motion {
  readonly state: StreamState;
  readonly done: number;
  readonly inFlight: boolean;
  readonly taken: number;
  readonly answered: number;
  readonly underruns: number;
  readonly mixedFrames: number;
  readonly droppedFrames: number;
  readonly skippedFrames: number;
  readonly level: number;
  readonly isRecording: boolean;
  readonly lostFrames: number;
}

/** The report of a stream that has not played anything. */
export const EMPTY_REPORT: Report = {
  state: 'waiting',
  done: 0,
  inFlight: false,
  taken: 0,
  answered: 0,
  underruns: 0,
  frames: 0,
  atMs: 0,
  framesPerMs: 0,
  until: 0,
  mixedFrames: 0,
  droppedFrames: 0,
  skippedFrames: 0,
  level: 0,
  isRecording: false,
  lostFrames: 0,
};

/**
 * Writing a report takes a microsecond. This limit is for an audio thread that died while writing
 * one.
 */
const MAX_TRIES = 10_000;

/**
 * Reads the report under its sequence lock. Returns undefined if no consistent snapshot could be
 * had.
 */
export function readReport(block: ControlBlock): Report | undefined {
  const { reals } = block;
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const sequence = block.load(Word.Sequence);
    if (sequence & 1) continue;
    const report = {
      state: STATES[block.load(Word.State)]!,
      done: block.load(Word.Done),
      inFlight: block.load(Word.InFlight) === 1,
      taken: block.load(Word.Taken),
      answered: block.load(Word.Answered),
      underruns: block.load(Word.Underruns),
      frames: reals[Real.Heard]!,
      atMs: reals[Real.AtMs]!,
      framesPerMs: reals[Real.FramesPerMs]!,
      until: reals[Real.Until]!,
      mixedFrames: reals[Real.Mixed]!,
      droppedFrames: reals[Real.Dropped]!,
      skippedFrames: reals[Real.Skipped]!,
      level: reals[Real.Level]!,
      isRecording: block.load(Word.Recording) === 1,
      lostFrames: reals[Real.Lost]!,
    };
    // Adding 0 is a full memory barrier. After a plain load, an ARM processor may still be reading
    // the floats above.
    if (block.increment(Word.Sequence, 0) === sequence) return report;
  }
  return undefined;
}
