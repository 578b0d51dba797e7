// The messages between the two threads. They set things up and tear them down; audio and controls
// go through shared memory.
import type { DeviceInfo, DeviceStatus, ErrorCode } from '@wavepipe/core';
import type { Encoding, Format } from '@wavepipe/pcm';
import type { BackendName, Direction } from '../backends/backend.js';

/** Which device is meant, with the environment's defaults filled in. */
export interface DeviceSettings {
  readonly backend?: BackendName;
  readonly device?: string;
  readonly deviceTimeoutMs: number;
}

export interface OutputSettings extends DeviceSettings {
  readonly outputDelayMs?: number;
  readonly latencyMs?: number;
  readonly rate?: number;
  readonly channels?: number;
  readonly encoding?: Encoding;
  readonly keepAwake: boolean;
}

export interface VoiceSettings {
  readonly format: Format;
  /** The most headers that can be queued: a power of two. */
  readonly capacity: number;
  readonly maxSpeed: number;
  readonly fadeMs: number;
  readonly volumeRampMs: number;
  readonly prebufferMs: number;
  /** With more than this queued, done headers wait for the next beat. Default: they never wait. */
  readonly plentyMs?: number;
  /** Whose it is, and the most load that all such voices may put on the mix; 0 to go by the clock. */
  readonly share?: { readonly client: number; readonly maxLoad: number };
  readonly queue?: string;
  readonly duck?: number;
  /** On the monotonic clock. */
  readonly startAtMs?: number;
}

export interface TapSettings {
  readonly format: Format;
  /** The most headers that can be queued: a power of two. */
  readonly capacity: number;
  /** Whether the handle wants news of every frame, and not only of headers that are done. */
  readonly isEager: boolean;
  /** The output whose sound is to be taken out, and the ring to the canceller that does it. */
  readonly echo?: {
    readonly id: number;
    readonly output: number;
    readonly ring: SharedArrayBuffer;
  };
}

/** Joins a handle to a bus. A tap on an output's bus records its mix. */
export type Attachment =
  | { readonly type: 'voice'; readonly settings: VoiceSettings }
  | { readonly type: 'tap'; readonly settings: TapSettings };

export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

/** Orders that are answered with a reply. */
export type Question =
  | {
      readonly type: 'list';
      readonly direction: Direction;
      readonly backend?: BackendName;
      readonly wanted?: string;
    }
  | { readonly type: 'open'; readonly bus: number }
  | { readonly type: 'switch'; readonly bus: number; readonly settings: DeviceSettings }
  | { readonly type: 'detach'; readonly handle: number }
  | { readonly type: 'close'; readonly bus: number };

/** From the main thread. */
export type Order =
  | (Question & { readonly id: number })
  | { readonly type: 'output'; readonly bus: number; readonly settings: OutputSettings }
  | { readonly type: 'input'; readonly bus: number; readonly settings: DeviceSettings }
  | (Attachment & {
      readonly bus: number;
      readonly handle: number;
      readonly block: SharedArrayBuffer;
    })
  | {
      readonly type: 'share';
      readonly handle: number;
      readonly bufferId: number;
      readonly buffer: SharedArrayBuffer;
      readonly pooled: boolean;
    }
  /** Pooled memory has been let go after all. */
  | { readonly type: 'weigh'; readonly byteLength: number }
  | { readonly type: 'unshare'; readonly handle: number; readonly bufferId: number };

/** From the audio thread. */
export type Notice =
  | {
      readonly type: 'reply';
      readonly id: number;
      readonly devices?: DeviceInfo[];
      readonly failure?: Failure;
    }
  | { readonly type: 'device'; readonly bus: number; readonly status: DeviceStatus }
  | { readonly type: 'failed'; readonly handle: number; readonly failure: Failure };
