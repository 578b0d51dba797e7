import type { WavepipeError } from '@wavepipe/core';

/** The type of `on` and `once` for a Node stream that has typed events of its own. */
export interface TypedOn<Self, Events extends Record<keyof Events, unknown[]>> {
  <Name extends keyof Events>(name: Name, listener: (...args: Events[Name]) => void): Self;
  (name: 'error', listener: (error: WavepipeError) => void): Self;
  (name: 'data', listener: (chunk: Buffer) => void): Self;
  (name: string | symbol, listener: (...args: never[]) => void): Self;
}
