import type { AudioSource } from '@wavepipe/codecs';
import type { Position, StreamState } from '@wavepipe/core';
import type { PlayOptions, PlayResult } from './options.js';
import { Playlist } from './playlist.js';

/** The members of a {@link Sound}. Any may be called at once; after the end, they do nothing. */
export interface SoundControls {
  /** The place in the source that is being heard. */
  readonly position: Position;
  /** The source's length, once that is known. */
  readonly durationMs: number | undefined;
  readonly state: StreamState;
  /** Resolves when it is silent, with the position. */
  pause(): Promise<Position>;
  resume(): Promise<void>;
  /** Moves to a place in the source, and gives the position. One past the end ends the sound. */
  seek(ms: number): Promise<Position>;
  /** Sets its linear gain, from 0 to 16. */
  setVolume(gain: number): Promise<void>;
  /** Sets how fast it plays, from 0.5 to 3, with the pitch kept. */
  setSpeed(speed: number): Promise<void>;
  /** Ends it, and gives the position. The sound then resolves, with `stopped: true`. */
  stop(): Promise<Position>;
}

/** A promise of what was heard, with the means to steer it meanwhile. */
export interface Sound extends Promise<PlayResult>, SoundControls {}

const NOWHERE: Position = { frames: 0, ms: 0 };

/** A sound that was refused has no playlist. */
function controlsOf(playlist: Playlist | undefined): SoundControls {
  const position = () => playlist?.position ?? NOWHERE;
  return {
    get position() {
      return position();
    },
    get durationMs() {
      return playlist?.item.durationMs;
    },
    get state() {
      return playlist?.state ?? 'ended';
    },
    async pause() {
      await playlist?.setPaused(true);
      return position();
    },
    resume: async () => playlist?.setPaused(false),
    seek: async (ms) => (await playlist?.seek(ms)) ?? position(),
    setVolume: async (gain) => playlist?.setVolume(gain),
    setSpeed: async (speed) => playlist?.setSpeed(speed),
    async stop() {
      await playlist?.stop();
      return position();
    },
  };
}

/** Plays a file or a stream in any format that wavepipe reads, and resolves when it has been heard. */
export function play(source: AudioSource, options: PlayOptions = {}): Sound {
  let playlist: Playlist | undefined;
  // Within the promise, a wrong option rejects it, as any other failure does.
  const result = new Promise<PlayResult>((resolve) => {
    const onWarning = (message: string) => options.onWarning?.(message);
    playlist = new Playlist([[source, '']], options, { onWarning });
    resolve(playlist.result);
  });
  const members = Object.getOwnPropertyDescriptors(controlsOf(playlist));
  return Object.defineProperties(result, members) as Sound;
}
