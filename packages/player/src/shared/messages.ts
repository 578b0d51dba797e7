// The messages between the main thread and the audio thread. They only set things up and tear them
// down. Audio and controls go through shared memory.
import type { DeviceInfo, DeviceStatus, ErrorCode } from '@wavepipe/core';
import type { Encoding, Format } from '@wavepipe/pcm';
import type { BackendName, Direction } from './backend-names.js';

/** Which device to use, with the defaults from the environment filled in. */
export interface DeviceSettings {
  readonly backend?: BackendName;
  readonly device?: string;
  /** A client's `PULSE_SINK` or `PULSE_SOURCE`. It replaces the default device of `pulse` alone. */
  readonly pulseDevice?: string;
  readonly deviceTimeoutMs: number;
}

/** The name of the device to open on a back end, or undefined for its default. */
export function deviceNameOn(backend: BackendName, settings: DeviceSettings): string | undefined {
  return settings.device ?? (backend === 'pulse' ? settings.pulseDevice : undefined);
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
  readonly maxPlaybackRate: number;
  readonly fadeMs: number;
  readonly volumeRampMs: number;
  readonly prebufferMs: number;
  /**
   * With more than this queued, the handle is told of done headers only at the periodic reports,
   * which saves wake-ups. By default it is told at once.
   */
  readonly wellBufferedMs?: number;
  /**
   * The client that owns the voice, and the most load that all clients' voices may put on the mix.
   * A `maxLoad` of 0 limits them by the measured mixing time instead.
   */
  readonly share?: { readonly client: number; readonly maxLoad: number };
  readonly queue?: string;
  readonly duck?: number;
  /** When the first frame is to be heard, in `Date.now()` milliseconds. */
  readonly startAt?: number;
}

export interface TapSettings {
  readonly format: Format;
  /** The most headers that can be queued: a power of two. */
  readonly capacity: number;
  /** Whether the handle is notified of every new frame, and not only of headers that are done. */
  readonly notifiesOfEachFrame: boolean;
  /** The one channel of the input to record. By default, all are recorded. */
  readonly channel?: number;
  /** The output that the settings below refer to. */
  readonly output?: number;
  /** The echo canceller, and the ring buffer that is shared with its thread. */
  readonly echo?: { readonly id: number; readonly ring: SharedArrayBuffer };
  /** The gain that the output's voices are lowered to while the tap records. */
  readonly duck?: number;
  /** If this is set, the tap records silence while the output is audible, and for this long after. */
  readonly muteTailMs?: number;
}

/** Attaches a handle to a bus. A tap on an output's bus records its mix. */
export type Attachment =
  | { readonly type: 'voice'; readonly settings: VoiceSettings }
  | { readonly type: 'tap'; readonly settings: TapSettings };

export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
}

/** The messages that the engine answers with a `reply`. */
export type EngineRequest =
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

/** Every message from the main thread. */
export type MessageToEngine =
  | (EngineRequest & { readonly id: number })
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
  /** A pooled buffer has been dropped, so the audio thread's garbage collector must free it too. */
  | { readonly type: 'memoryPressure'; readonly byteLength: number }
  | { readonly type: 'unshare'; readonly handle: number; readonly bufferId: number };

/** Every message from the audio thread. */
export type MessageFromEngine =
  | {
      readonly type: 'reply';
      readonly id: number;
      readonly devices?: DeviceInfo[];
      readonly failure?: Failure;
    }
  | { readonly type: 'device'; readonly bus: number; readonly status: DeviceStatus }
  | { readonly type: 'failed'; readonly handle: number; readonly failure: Failure };
