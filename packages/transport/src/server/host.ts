// The interfaces through which the protocol's server end reaches the player package.
import type {
  CloseReason,
  DeviceInfo,
  DeviceStatus,
  Motion,
  Position,
  RecordedPiece,
  StreamState,
  WavepipeError,
} from '@wavepipe/core';
import type { Format, FormatLimits } from '@wavepipe/pcm';
import type { PlayerOrigin } from '../wire/protocol.js';
import type { RecordRequest, SoundRequest } from '../wire/options.js';

export interface SinkReport extends Motion {
  readonly state: StreamState;
  readonly underruns: number;
  readonly skippedFrames: number;
  readonly level: number;
}

/** One stream in the player. Each promise resolves with the number of frames heard by then. */
export interface Sink {
  /** `report.until` is Infinity while playback will go on for as long as there is audio. */
  readonly report: SinkReport;
  readonly creditBytes: number;
  /** Whether it is near enough to the front of its queue to send audio. */
  readonly isDue: boolean;
  /** The format of the frame that is being heard. */
  readonly format: Format;
  readonly position: Position;
  readonly bufferedMs: number;
  /** The position at which the audio that it has been given runs out. */
  readonly endFrames: number;
  /** The position at which its format next changes, or Infinity. */
  readonly formatChangeFrames: number;
  readonly level: number;
  readonly volume: number;
  readonly headerCount: number;
  readonly deviceName: string;
  setFormat(format: Format, bufferBytes: number): void;
  write(bytes: Uint8Array): void;
  end(): void;
  mark(): Promise<number>;
  /** Asks for frequent reports from now on. */
  watch(): void;
  setVolume(gain: number): void;
  setSpeed(speed: number): Promise<number>;
  /**
   * Shortens the fade of the next pause or stop. Call it when another client sends that control.
   */
  shortenFade(): void;
  setPaused(paused: boolean): Promise<number>;
  flush(): Promise<number>;
  /** Flushes, and cancels an `end` unless the stream's queue has moved on. */
  reopen(): Promise<number>;
  stop(): Promise<number>;
}

export type SinkRequest = SoundRequest & {
  /** A sound has no format at first, and no buffer. */
  readonly format?: Format;
  readonly bufferBytes: number;
  /** The stream's client, so that an overload is charged to the client that caused it. */
  readonly share: { readonly client: number; readonly maxMixLoad: number };
};

export interface SinkEvents {
  onChange(): void;
  onClose(reason: CloseReason, frames: number): void;
}

/**
 * One recording in the player. `stop` and `abort` resolve with the frames taken, once it has
 * closed.
 */
export interface Recorder {
  readonly isRecording: boolean;
  readonly isSilent: boolean;
  readonly recordedFrames: number;
  readonly lostFrames: number;
  readonly deviceName: string;
  setCredit(bytes: number): void;
  /** Takes the next frames, if there are any. Their bytes are valid until the next call. */
  take(mostBytes: number): RecordedPiece | undefined;
  /** Ends the recording once everything captured up to now has been taken. */
  stop(): Promise<number>;
  /** Ends the recording now, and drops what has not been taken. */
  abort(reason: 'stopped' | WavepipeError): Promise<number>;
}

export interface RecorderEvents {
  onChange(): void;
  onClose(reason: 'stopped' | WavepipeError, frames: number, lostFrames: number): void;
}

/** A piece of a WAV file, as the host's reader finds it. */
export type WavPart =
  | { readonly type: 'format'; readonly format: Format }
  | { readonly type: 'audio'; readonly bytes: Uint8Array }
  | { readonly type: 'warning' };

export interface Host {
  readonly version: string;
  readonly device: DeviceStatus;
  openSink(request: SinkRequest, events: SinkEvents): Sink;
  readWav(chunks: AsyncIterable<Uint8Array>, limits: FormatLimits): AsyncIterable<WavPart>;
  openRecorder(request: RecordRequest, events: RecorderEvents): Recorder;
  devices(direction: 'output' | 'input'): Promise<DeviceInfo[]>;
  switchDevice(device: string | undefined): Promise<void>;
  quit(): void;
  /** Only a player that a client has started has `origin` and `retire`. */
  origin?(): Pick<PlayerOrigin, 'isAutoStarted' | 'isDamaged'>;
  /** Stops listening if this player is unused or damaged, so that another can start. Returns true if so. */
  retire?(): boolean;
}
