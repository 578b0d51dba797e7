import type { WavepipeError } from '@wavepipe/core';

/** Types a stream's own events, and leaves Node's as they are. */
export interface Listening<Self, Events extends Record<keyof Events, unknown[]>> {
  <Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => void): Self;
  (name: 'error', listener: (error: WavepipeError) => void): Self;
  (name: 'data', listener: (chunk: Buffer) => void): Self;
  (name: string | symbol, listener: (...args: never[]) => void): Self;
}
