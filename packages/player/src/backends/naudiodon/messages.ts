// The messages between the naudiodon back end and the host process that loads the addon.
import type { DeviceInfo } from '@wavepipe/core';

/**
 * The addon's callback takes this much at a time. It has no real-time priority, so less would
 * underrun.
 */
export const CHUNK_MS = 20;

/** Chunks between a finished write and the speaker: two queued, one in the callback, two in the card. */
export const CHUNKS_IN_FLIGHT = 5;

export type HostRequest =
  | { readonly type: 'list' }
  | {
      readonly type: 'open';
      readonly name?: string;
      readonly rates: readonly number[];
      readonly channels: number;
    }
  | { readonly type: 'close' }
  /** A run lasts from the first write to a stop. */
  | { readonly type: 'write'; readonly run: number; readonly bytes: Uint8Array }
  | { readonly type: 'stop' };

/** `list`, `open` and `close` are each answered, in order. */
export interface HostAnswer {
  readonly type: 'answer';
  readonly devices?: DeviceInfo[];
  readonly opened?: { readonly name: string; readonly rate: number; readonly channels: number };
  readonly error?: string;
}

export type HostMessage =
  | HostAnswer
  | { readonly type: 'heard'; readonly run: number; readonly frames: number }
  | { readonly type: 'failed'; readonly error: string };
