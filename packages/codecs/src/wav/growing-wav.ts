import { closeSync, ftruncateSync, openSync, writeSync } from 'node:fs';
import { bytesPerFrame, type Format, wavHeader } from '@wavepipe/pcm';
import { fileError } from '../sources/file.js';

/** The size of RF64's `ds64` chunk. Until the file needs one, a `JUNK` chunk reserves the space. */
const DS64_BYTES = 36;
const RIFF_HEADER_BYTES = 12;
const MAX_RIFF_BYTES = 0xfffffffe;

/** Makes a header whose size never changes: a WAV header up to 4 GiB, and an RF64 header beyond. */
export function growingHeader(format: Format, dataBytes: number, padBytes = 0): Buffer {
  const plain = wavHeader(format);
  const ds64 = Buffer.alloc(DS64_BYTES);
  const header = Buffer.concat([
    plain.subarray(0, RIFF_HEADER_BYTES),
    ds64,
    plain.subarray(RIFF_HEADER_BYTES),
  ]);
  const riffBytes = header.length - 8 + dataBytes + padBytes;
  const isLarge = riffBytes > MAX_RIFF_BYTES;
  header.write(isLarge ? 'ds64' : 'JUNK', RIFF_HEADER_BYTES, 'latin1');
  header.writeUInt32LE(DS64_BYTES - 8, RIFF_HEADER_BYTES + 4);
  if (isLarge) {
    header.write('RF64', 'latin1');
    [riffBytes, dataBytes, dataBytes / bytesPerFrame(format)].forEach((size, i) =>
      header.writeBigUInt64LE(BigInt(size), RIFF_HEADER_BYTES + 8 + 8 * i),
    );
  } else {
    header.writeUInt32LE(riffBytes, 4);
    header.writeUInt32LE(dataBytes, header.length - 4);
  }
  return header;
}

/**
 * Writes a WAV file that is valid after every write, so a kill or a full disk loses nothing
 * written.
 */
export class GrowingWav {
  readonly #path: string;
  readonly #format: Format;
  readonly #fd: number;
  readonly #headerBytes: number;
  #dataBytes = 0;

  constructor(path: string, format: Format) {
    const header = growingHeader(format, 0);
    this.#path = path;
    this.#format = format;
    this.#headerBytes = header.length;
    this.#fd = this.#attempt(() => openSync(path, 'w'));
    this.#attempt(() => this.#put(header, 0));
  }

  /** Appends audio, which must be whole frames. */
  write(bytes: Uint8Array): void {
    const end = this.#headerBytes + this.#dataBytes;
    this.#attempt(() => {
      try {
        this.#put(bytes, end);
      } catch (error) {
        ftruncateSync(this.#fd, end);
        throw error;
      }
      this.#put(growingHeader(this.#format, (this.#dataBytes += bytes.length)), 0);
    });
  }

  close(): void {
    try {
      if (this.#dataBytes % 2 === 0) return;
      this.#put(new Uint8Array(1), this.#headerBytes + this.#dataBytes);
      this.#put(growingHeader(this.#format, this.#dataBytes, 1), 0);
    } catch {
      // The disk may be too full for the padding byte. The file is readable without it.
    } finally {
      closeSync(this.#fd);
    }
  }

  #put(bytes: Uint8Array, position: number): void {
    for (let at = 0; at < bytes.length;)
      at += writeSync(this.#fd, bytes, at, bytes.length - at, position + at);
  }

  #attempt<T>(step: () => T): T {
    try {
      return step();
    } catch (error) {
      throw fileError('write', this.#path, error);
    }
  }
}
