// The words that the player and the transport both use, though neither knows the other.

/** An output device. */
export interface DeviceInfo {
  /** What to pass as `device`. A part of it will do. */
  readonly name: string;
  /** A sound server's own name for it, which will do too. */
  readonly alias?: string;
  readonly backend: string;
  /** The system's interface behind the back end, such as `ALSA`. */
  readonly hostApi: string;
  readonly isDefault: boolean;
  readonly maxChannels: number;
  readonly defaultRate: number;
}

/**
 * - `closed`: not held; it opens for the next stream.
 * - `open`: held, and running while there is sound.
 * - `lost`, `busy`, `stalled`: gone, held by another program, or taking no audio. Streams wait.
 */
export type DeviceState = 'closed' | 'open' | 'lost' | 'busy' | 'stalled';

/** How the output is doing. The format and latency are those it last opened with. */
export interface DeviceStatus {
  readonly state: DeviceState;
  readonly name: string;
  readonly backend: string;
  /** Why that back end is in use, if none was named. */
  readonly reason?: string;
  /** What the position goes by, and how exact it is, in words, once a card has been opened. */
  readonly precision?: string;
  /** The native library or addon behind the back end. */
  readonly library?: string;
  readonly rate?: number;
  readonly channels?: number;
  /** The audio kept in the device. It grows when the device runs dry, and shrinks again later. */
  readonly latencyMs?: number;
  /** How often the device ran dry while there was audio to play. */
  readonly underruns: number;
  /** Whether the audio thread was given real-time priority. */
  readonly realtime: boolean;
  /** What is wrong, if anything is. */
  readonly problem?: string;
}

/**
 * - `waiting`: for audio, its prebuffer, its start time or the device.
 * - `queued`: behind another stream of its queue.
 * - `starved`: it ran dry before its end.
 */
export type StreamState = 'waiting' | 'queued' | 'playing' | 'paused' | 'starved' | 'ended';

/** How one stream is played. */
export interface PlaybackOptions {
  /** Shown in `status`. Default: the program's name. */
  readonly name?: string;
  /** Linear gain, from 0 to 16. Default: 1. */
  readonly volume?: number;
  /** How far the producer may run ahead, and so the stall that it survives. Default: 2000. */
  readonly bufferMs?: number;
  /** Held back at the start and after an underrun, until `end()` or `heard()`. Default: 0. */
  readonly prebufferMs?: number;
  /** The ramp on pause, resume, flush, stop and volume. 0 cuts hard. Default: 5. */
  readonly fadeMs?: number;
  /** Streams of one queue name play one after another, in order of creation, with no gap. */
  readonly queue?: string;
  /** The gain, from 0 to 1, that other streams are lowered to while this one sounds. */
  readonly duck?: number;
  /** The source has a clock of its own: hold the delay steady by steering the resampler. */
  readonly live?: boolean;
  /** When the first frame is to be heard, in `Date.now()` milliseconds. */
  readonly startAt?: number;
  /** How fast it plays, from 0.5 to 3, with the pitch kept. Default: 1. */
  readonly speed?: number;
}

export const MAX_VOLUME = 16;

/** The range of a stream's `speed`. Inside, that is its *tempo*: *speed* moves the pitch too. */
export const MIN_TEMPO = 0.5;
export const MAX_TEMPO = 3;

/** A position in motion: `frames` are heard at `atMs`, and then `framesPerMs` more, up to `until`. */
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
  /** With `mix`, what the player's output has sounded is recorded. Default: `microphone`. */
  readonly from?: 'microphone' | 'mix';
  /** Takes all that the player plays out of the recording. */
  readonly cancelEcho?: boolean;
  /** How far the reader may fall behind. Default: 2000. */
  readonly bufferMs?: number;
  /** Shown in `status`. Default: the program's name. */
  readonly name?: string;
}

/** Recorded frames with no loss among them. */
export interface RecordedPiece {
  readonly bytes: Uint8Array;
  /** When the first of them reached the microphone, on the monotonic clock. */
  readonly atMs: number;
  /** How many frames of the recording were lost before them, in all. */
  readonly lostFrames: number;
}
