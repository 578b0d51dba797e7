// The types that the player and the transport both use, since neither imports the other.
import type { WavepipeError } from './errors.js';
import type { OptionNames } from './misspelt-options.js';

/** An output or input device. */
export interface DeviceInfo {
  /** The name to pass as `device`. A part of it is enough. */
  readonly name: string;
  /** The sound server's internal name for the device, which can be passed as `device` too. */
  readonly alias?: string;
  readonly backend: string;
  /** The system's interface behind the back end, such as `ALSA`. */
  readonly hostApi: string;
  readonly isDefault: boolean;
  readonly maxChannels: number;
  readonly defaultRate: number;
}

/**
 * - `closed`: the device is not open. The next stream opens it.
 * - `open`: the device is open, and runs while there is sound.
 * - `lost`, `busy`, `stalled`: it has gone, is held by another program, or takes no audio. Streams
 *   wait for it.
 */
export type DeviceState = 'closed' | 'open' | 'lost' | 'busy' | 'stalled';

/** The state of a device. The format and latency are those with which it last opened. */
export interface DeviceStatus {
  readonly state: DeviceState;
  readonly name: string;
  readonly backend: string;
  /** Why that back end is in use, if none was named. */
  readonly reason?: string;
  /**
   * Describes where the position comes from and how accurate it is, once a device has been opened.
   */
  readonly precision?: string;
  /** The native library or addon behind the back end. */
  readonly library?: string;
  readonly rate?: number;
  readonly channels?: number;
  /** How much audio is kept in the device. It grows after an underrun, and shrinks again later. */
  readonly latencyMs?: number;
  /** How many times the device has underrun while there was audio to play. */
  readonly underruns: number;
  /** Whether the audio thread was given real-time priority. */
  readonly realtime: boolean;
  /** What is wrong, if anything is. */
  readonly problem?: string;
}

/**
 * - `waiting`: the stream waits for audio, its prebuffer, its start time or the device.
 * - `queued`: it is behind another stream in its queue.
 * - `starved`: it has run out of audio before its end.
 */
export type StreamState = 'waiting' | 'queued' | 'playing' | 'paused' | 'starved' | 'ended';

/** How one stream is played. */
export interface PlaybackOptions {
  /**
   * The output for this stream alone: a name or part of one, `null`, or `file:PATH`. Each output has
   * its own queues and its own ducking. Default: the player's output.
   */
  readonly device?: string;
  /** Shown in `status`. Default: the program's name. */
  readonly name?: string;
  /** Linear gain, from 0 to 16. Default: 1. */
  readonly volume?: number;
  /** How far ahead of playback you may write. Your process can block for 80% of this without a gap. Default: 2000. */
  readonly bufferMs?: number;
  /**
   * How much audio must be buffered before the stream starts, or restarts after an underrun.
   * Calling `end()` or `heard()` starts it even if less has arrived. Default: 0.
   */
  readonly prebufferMs?: number;
  /** The fade on pause, resume, flush, stop and a change of volume. 0 means none. Default: 5. */
  readonly fadeMs?: number;
  /** Streams of one queue name play one after another, in order of creation, with no gap. */
  readonly queue?: string;
  /** The gain, from 0 to 1, that other streams are lowered to while this one plays. */
  readonly duck?: number;
  /** For a source with its own clock. The player resamples slightly to keep the delay steady. */
  readonly live?: boolean;
  /** When the first frame is to be heard, in `Date.now()` milliseconds. */
  readonly startAt?: number;
  /** The playback speed, from 0.5 to 3. It does not change the pitch. Default: 1. */
  readonly speed?: number;
}

export const PLAYBACK_OPTIONS: OptionNames<PlaybackOptions> = {
  device: true,
  name: true,
  volume: true,
  bufferMs: true,
  prebufferMs: true,
  fadeMs: true,
  queue: true,
  duck: true,
  live: true,
  startAt: true,
  speed: true,
};

/** How a stream, a sound or a recording has ended. */
export type CloseReason = 'finished' | 'stopped' | WavepipeError;

/** Whether a device's name stands for a file. Playing to a file may need the owner's permission. */
export function isFileDevice(device: unknown): boolean {
  return /^file:/i.test(String(device));
}

export const MAX_VOLUME = 16;

export const DEFAULT_FADE_MS = 5;

/** The range of a stream's `speed`, which keeps the pitch. */
export const MIN_SPEED = 0.5;
export const MAX_SPEED = 3;

/**
 * A position that can be extrapolated. It is `frames` at the time `atMs`, and then rises by
 * `framesPerMs` until it reaches `until`.
 */
export interface Motion {
  readonly frames: number;
  readonly atMs: number;
  readonly framesPerMs: number;
  readonly until: number;
}

/** The frames heard at `nowMs`, on the clock of `motion.atMs`. */
export function framesHeardAt({ frames, atMs, framesPerMs, until }: Motion, nowMs: number): number {
  return Math.floor(Math.min(frames + Math.max(nowMs - atMs, 0) * framesPerMs, until));
}

/** How one recording is made. */
export interface CaptureOptions {
  /** An input's name or part of it, `null`, or `file:PATH`. Default: the system's. */
  readonly device?: string;
  /** `mix` records what the player's output has played. Default: `microphone`. */
  readonly from?: 'microphone' | 'mix';
  /** Removes the echo of everything that the player plays from the recording. */
  readonly cancelEcho?: boolean;
  /**
   * Replaces the recording with silence while the player's output is audible, and for a tail after
   * that. `true` means a tail of 300 ms, and a number from 0 to 10000 gives the tail in milliseconds.
   */
  readonly muteWhilePlaying?: boolean | number;
  /** Records only this channel of the input, counted from 0. Default: all channels. */
  readonly channel?: number;
  /** The gain, from 0 to 1, that the player's streams are lowered to while the recording runs. */
  readonly duck?: number;
  /** How far your code may fall behind in reading before audio is lost. Default: 2000. */
  readonly bufferMs?: number;
  /** Shown in `status`. Default: the program's name. */
  readonly name?: string;
}

/** Recorded frames with no loss among them. */
export interface RecordedPiece {
  readonly bytes: Uint8Array;
  /** When the first frame reached the microphone, on the monotonic clock. */
  readonly atMs: number;
  /** The total number of frames that the recording lost before these. */
  readonly lostFrames: number;
}
