import {
  chmodSync,
  closeSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { type Format, wavHeader } from '@wavepipe/pcm';
import { fileError } from '../sources/file.js';

/** A WAV file that appears whole or not at all. A pipe or a device is simply written to. */
export class WavFile {
  readonly #name: string;
  readonly #format: Format;
  readonly #fd: number;
  /** Where it is being written, and where it goes when whole. */
  readonly #move: { draft: string; target: string; mode?: number } | undefined;
  #dataBytes = 0;

  constructor(name: string, format: Format) {
    this.#name = name;
    this.#format = format;
    const existing = this.#attempt(() => statSync(name, { throwIfNoEntry: false }));
    if (!existing || existing.isFile()) {
      const target = existing ? realpathSync(name) : name;
      this.#move = {
        draft: join(dirname(target), `.wavepipe-${process.pid}.tmp`),
        target,
        mode: existing?.mode,
      };
    }
    this.#fd = this.#attempt(() =>
      this.#move ? openSync(this.#move.draft, 'wx') : openSync(name, 'w'),
    );
    process.once('exit', () => this.#move && rmSync(this.#move.draft, { force: true }));
    this.#append(wavHeader(format));
  }

  write(bytes: Uint8Array): void {
    this.#append(bytes);
    this.#dataBytes += bytes.length;
  }

  finish(): void {
    const move = this.#move;
    if (move && this.#dataBytes % 2 === 1) this.#append(new Uint8Array(1));
    this.#attempt(() => {
      const header = wavHeader(this.#format, this.#dataBytes);
      if (move) writeSync(this.#fd, header, 0, header.length, 0);
      closeSync(this.#fd);
      if (move?.mode !== undefined) chmodSync(move.draft, move.mode);
      if (move) renameSync(move.draft, move.target);
    });
  }

  #append(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) at += this.#attempt(() => writeSync(this.#fd, bytes, at));
  }

  #attempt<T>(step: () => T): T {
    try {
      return step();
    } catch (error) {
      throw fileError('write', this.#name, error);
    }
  }
}
