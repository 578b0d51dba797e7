// `wavepipe/speaker`: takes the place of the `speaker` package.
import { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { codeOf, WavepipeError } from '@wavepipe/core';
import { checkFormat, type Format } from '@wavepipe/pcm';
import type { AudioStream, Player } from '@wavepipe/transport';
import { connect } from '../connect/connect.js';
import { openPlayer } from '../serve/on-demand.js';

/**
 * The format of the PCM that a {@link Speaker} is given, with the `speaker` package's option names.
 */
export interface SpeakerFormat {
  /** Default: 2. */
  channels?: number;
  /** Default: 16, or 32 with `float`. */
  bitDepth?: number;
  /** Default: 44100. */
  sampleRate?: number;
  /** Default: true, except for 8 bits. */
  signed?: boolean;
  float?: boolean;
  /** Default: `LE`. */
  endianness?: 'LE' | 'BE';
  /**
   * A device's name. With one, audio is always played from this process and not through a shared
   * player.
   */
  device?: string | null;
  /** This is accepted for compatibility, and has no effect. */
  samplesPerFrame?: number;
}

/** What a {@link Speaker} takes. */
export interface SpeakerOptions extends SpeakerFormat {
  highWaterMark?: number;
}

type Callback = (error?: Error | null) => void;

const FORMAT_FIELDS = [
  'channels',
  'bitDepth',
  'sampleRate',
  'signed',
  'float',
  'endianness',
  'device',
  'samplesPerFrame',
] as const;

/** A running player is used if there is one, since it may hold the device exclusively. */
async function findPlayer(device: string | null | undefined): Promise<Player> {
  if (device) return openPlayer({ device });
  try {
    return await connect({ spawn: false });
  } catch (error) {
    if (codeOf(error) !== 'NO_PLAYER') throw error;
    return openPlayer();
  }
}

/**
 * A Writable that plays PCM. It emits `open`, then `flush` once everything has been heard, then
 * `close`.
 */
export class Speaker extends Writable implements SpeakerFormat {
  channels?: number;
  bitDepth?: number;
  sampleRate?: number;
  signed?: boolean;
  float?: boolean;
  endianness?: 'LE' | 'BE' = 'LE';
  device?: string | null;
  samplesPerFrame?: number = 1024;

  #opening: Promise<{ player: Player; stream: AudioStream }> | undefined;
  #writtenBytes = 0;

  constructor(options: SpeakerOptions = {}) {
    super({ highWaterMark: options.highWaterMark });
    const adopt = (format: SpeakerFormat) => {
      for (const field of FORMAT_FIELDS)
        Object.assign(this, { [field]: format[field] ?? this[field] });
    };
    adopt(options);
    this.on('pipe', (source) => {
      adopt(source as SpeakerFormat);
      source.once('format', adopt);
    });
    this.on('unpipe', (source) => source.off('format', adopt));
    this.on('finish', () => this.emit('flush'));
  }

  /** Stops at once. With `false`, it plays what has been written first. */
  close(flush = true): void {
    if (flush) this.destroy();
    else this.end();
  }

  /** @internal */
  override _write(chunk: Buffer, _encoding: BufferEncoding, callback: Callback): void {
    (this.#opening ??= this.#open()).then(
      ({ stream }) => stream.write(this.#signed(chunk), callback),
      callback,
    );
  }

  /** @internal */
  override _final(callback: Callback): void {
    if (!this.#opening) return callback();
    this.#opening.then(({ stream }) => stream.end(callback as () => void), callback);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Callback): void {
    const done = () => callback(error);
    Promise.resolve(this.#opening)
      .then((opened) => opened?.player.close())
      .then(done, done);
  }

  #format(): Format {
    this.channels ??= 2;
    this.sampleRate ??= 44100;
    this.bitDepth ??= this.float ? 32 : 16;
    const bits = Number(this.bitDepth);
    this.signed ??= bits !== 8;
    if (!(this.float ? [32, 64] : [8, 16, 24, 32]).includes(bits)) {
      throw new WavepipeError(
        'BAD_FORMAT',
        `There is no ${this.float ? 'float' : 'integer'} PCM of bitDepth ${bits}.`,
      );
    }
    const encoding = `${this.float ? 'f' : 's'}${bits}${bits === 8 ? '' : this.endianness}`;
    return checkFormat({
      rate: Number(this.sampleRate),
      channels: Number(this.channels),
      encoding,
    });
  }

  async #open(): Promise<{ player: Player; stream: AudioStream }> {
    const format = this.#format();
    const player = await findPlayer(this.device);
    const stream = player.createStream({ format });
    finished(stream).catch((error: Error) => this.destroy(stream.stopped ? undefined : error));
    if (!this.destroyed) this.emit('open');
    return { player, stream };
  }

  /** Converts unsigned samples to signed ones by flipping their top bit. */
  #signed(chunk: Buffer): Uint8Array {
    const start = this.#writtenBytes;
    this.#writtenBytes += chunk.length;
    if (this.signed || this.float) return chunk;
    const width = Number(this.bitDepth) / 8;
    const top = this.endianness === 'BE' ? 0 : width - 1;
    return chunk.map((byte, i) => ((start + i) % width === top ? byte ^ 0x80 : byte));
  }
}

export default Speaker;
// So that `require('wavepipe/speaker')` gives the class, as `require('speaker')` does.
export { Speaker as 'module.exports' };
