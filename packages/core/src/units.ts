/** An amount of audio, at its own rate. */
export interface Position {
  readonly frames: number;
  readonly ms: number;
}

export function positionAt(frames: number, rate: number): Position {
  return { frames, ms: (frames * 1000) / rate };
}

export function framesIn(ms: number, rate: number): number {
  return Math.round((ms * rate) / 1000);
}
