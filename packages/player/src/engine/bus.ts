import type { DeviceStatus, WavepipeError } from '@wavepipe/core';
import type { Workspace } from '@wavepipe/pcm';
import type { Platform } from './backend-lease.js';
import type { ReadTime } from './mix/mix-clock.js';

/** What the bus of an output or an input needs from the engine. */
export interface BusHost extends Platform {
  readonly workspace: Workspace;
  readonly readTime: ReadTime;
  onStatus(status: DeviceStatus): void;
  /** Reports that a voice or tap has failed. The engine must remove it from the bus. */
  onFailed(voiceOrTap: { readonly id: number }, error: WavepipeError): void;
}
