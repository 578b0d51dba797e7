// What the server end asks of the program that really plays.
import type {
  DeviceInfo,
  DeviceStatus,
  Motion,
  RecordedPiece,
  StreamState,
  WavepipeError,
} from '@wavepipe/core';
import type { Format, FormatLimits } from '@wavepipe/pcm';
import type { RecordRequest, StreamRequest } from '../wire/stream-request.js';

export interface SinkReport extends Motion {
  readonly state: StreamState;
  readonly underruns: number;
  readonly skippedFrames: number;
  readonly level: number;
}

/** One stream in the player. Each promise gives the frames heard by the time that it is kept. */
export interface Sink {
  /** Its `until` is Infinity while the sound goes on for as long as there is audio. */
  readonly report: SinkReport;
  readonly creditBytes: number;
  readonly heardFrames: number;
  /** The position at which the audio that it has been given runs out. */
  readonly endFrames: number;
  readonly level: number;
  readonly volume: number;
  readonly headerCount: number;
  write(bytes: Uint8Array): void;
  end(): void;
  mark(): Promise<number>;
  /** Asks for frequent reports from now on. */
  watch(): void;
  setVolume(gain: number): void;
  setSpeed(speed: number): Promise<number>;
  /** Keeps the fade of the pause or stop that comes next short, since it is not the owner's. */
  hurry(): void;
  setPaused(paused: boolean): Promise<number>;
  flush(): Promise<number>;
  stop(): Promise<number>;
}

export type SinkRequest = StreamRequest & {
  /** Whose it is, so that an overload falls on the client that caused it. */
  readonly share: { readonly client: number; readonly maxMixLoad: number };
};

export interface SinkEvents {
  onChange(): void;
  onClose(reason: 'finished' | 'stopped' | WavepipeError, frames: number): void;
}

/** One recording in the player. Each promise gives the frames taken from it in all, once it has closed. */
export interface Source {
  readonly isRecording: boolean;
  readonly isSilent: boolean;
  readonly recordedFrames: number;
  readonly lostFrames: number;
  readonly deviceName: string;
  setCredit(bytes: number): void;
  /** The next frames, if there are any. Their bytes are good only until the next call. */
  take(mostBytes: number): RecordedPiece | undefined;
  /** Ends when all that was spoken by now has been taken. */
  stop(): Promise<number>;
  /** Ends now. */
  abort(reason: 'stopped' | WavepipeError): Promise<number>;
}

export interface SourceEvents {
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
  openSource(request: RecordRequest, events: SourceEvents): Source;
  devices(direction: 'output' | 'input'): Promise<DeviceInfo[]>;
  switchDevice(device: string | undefined): Promise<void>;
  quit(): void;
}
