import { WHDR_BEGINLOOP, WHDR_ENDLOOP, WHDR_PREPARED } from '../shared/flags.js';
import { waveError } from './errors.js';

const LOOP_FLAGS = WHDR_BEGINLOOP | WHDR_ENDLOOP;
const ALL_FLAGS = 31;

/** A prepared buffer, as `WaveOut.prepare` makes it. `write` reads its length, flags and loops. */
export interface WaveHeader<User = unknown> {
  /** The audio. It starts as zeros, and is shared with the audio thread. */
  readonly data: Uint8Array;
  /** How many bytes of `data` to play. Default: all of them. */
  length: number;
  /** The WHDR flags. Only the two loop flags can be changed; the rest are the player's. */
  flags: number;
  /** On the first header of a loop, how many times the loop plays. */
  loops: number;
  /** Any value that the caller wants to keep with the header. */
  user: User | undefined;
}

/** A prepared buffer, as `WaveIn.prepare` makes it. `addBuffer` reads its length. */
export interface WaveInHeader<User = unknown> extends Omit<WaveHeader<User>, 'loops'> {
  /** How many bytes of `data` have been filled. It is less than `length` before a stop or a loss. */
  readonly recorded: number;
  /** When the header's first frame reached the microphone, in `Date.now()` milliseconds. */
  readonly time: number;
}

/** The player's private state for a header, which the caller cannot change. */
export class HeaderRecord<User> {
  readonly header: WaveHeader<User>;
  readonly bufferId: number;
  readonly capacity: number;
  /** The flags that the player owns: WHDR_PREPARED, WHDR_INQUEUE and WHDR_DONE. */
  state = WHDR_PREPARED;
  loopFlags = 0;

  constructor(buffer: SharedArrayBuffer, bufferId: number) {
    this.bufferId = bufferId;
    this.capacity = buffer.byteLength;
    const fields = {
      data: new Uint8Array(buffer),
      length: buffer.byteLength,
      flags: 0,
      loops: 0,
      user: undefined,
    };
    this.header = Object.defineProperties(fields, {
      data: { writable: false, configurable: false },
      flags: {
        configurable: false,
        get: () => this.state | this.loopFlags,
        set: (flags: number) => {
          if (flags !== (flags & ALL_FLAGS)) throw waveError('MMSYSERR_INVALFLAG');
          this.loopFlags = flags & LOOP_FLAGS;
        },
      },
    });
  }
}
