import type { Motion, StreamState } from '@wavepipe/core';
import { type ControlBlock, Real, STATES, Word } from '../shared/control-block.js';

/** One consistent reading of what a voice has reported. The fields are those of the control block. */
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
}

/** The audio thread writes for a microsecond. One that died in the act must not be waited for. */
const MAX_TRIES = 10_000;

/** Returns undefined if the report would not hold still. */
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
    };
    // Adding 0 is a full barrier. After a mere load, an ARM processor may still be reading the reals.
    if (block.raise(Word.Sequence, 0) === sequence) return report;
  }
  return undefined;
}
