import type { AudioSource } from '@wavepipe/codecs';
import type { Position, StreamState } from '@wavepipe/core';
import type { PlayOptions, PlayResult } from './options.js';
import { Playlist } from './playlist.js';

/**
 * The members of a {@link Sound}. They can be used at once. After the sound has ended, they do
 * nothing.
 */
export interface SoundControls {
  /** The place in the source that is being heard. */
  readonly position: Position;
  /** The source's length, once that is known. */
  readonly durationMs: number | undefined;
  readonly state: StreamState;
  /** Pauses, and resolves with the position once the sound is silent. */
  pause(): Promise<Position>;
  resume(): Promise<void>;
  /**
   * Moves to a place in the source, and resolves with the position. A seek past the end ends the
   * sound.
   */
  seek(ms: number): Promise<Position>;
  /** Sets the linear gain, from 0 to 16. */
  setVolume(gain: number): Promise<void>;
  /** Sets the speed, from 0.5 to 3, without changing the pitch. */
  setSpeed(speed: number): Promise<void>;
  /**
   * Stops the sound, and resolves with the position. The sound then resolves with `stopped: true`.
   */
  stop(): Promise<Position>;
}

/** A promise of how much was heard, which also has methods to control the sound while it plays. */
export interface Sound extends Promise<PlayResult>, SoundControls {}

const NOWHERE: Position = { frames: 0, ms: 0 };

/** `playlist` is undefined if the options were refused. */
function controlsOf(playlist: Playlist | undefined): SoundControls {
  const position = () => playlist?.position ?? NOWHERE;
  return {
    get position() {
      return position();
    },
    get durationMs() {
      return playlist?.track.durationMs;
    },
    get state() {
      return playlist?.state ?? 'ended';
    },
    async pause() {
      await playlist?.control('pause');
      return position();
    },
    resume: async () => playlist?.control('resume'),
    seek: async (ms) => (await playlist?.seek(ms)) ?? position(),
    setVolume: async (gain) => playlist?.control('volume', { gain }),
    setSpeed: async (speed) => playlist?.control('speed', { speed }),
    async stop() {
      await playlist?.stop();
      return position();
    },
  };
}

/** Plays a file, a URL or a stream in any format that wavepipe reads, and resolves when it has been heard. */
export function play(source: AudioSource, options: PlayOptions = {}): Sound {
  let playlist: Playlist | undefined;
  // This is inside the promise so that a wrong option rejects, as any other failure does.
  const result = new Promise<PlayResult>((resolve) => {
    const onWarning = (message: string) => options.onWarning && options.onWarning(message);
    playlist = new Playlist([[source, '']], options, { onWarning });
    resolve(playlist.result);
  });
  const members = Object.getOwnPropertyDescriptors(controlsOf(playlist));
  return Object.defineProperties(result, members) as Sound;
}
