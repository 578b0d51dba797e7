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

/**
 * Writes a WAV file under a temporary name and renames it at the end, so that no partial file is
 * left. A pipe or a device is written to directly.
 */
export class WavFile {
  readonly #name: string;
  readonly #format: Format;
  readonly #fd: number;
  /** The temporary path, and the path and mode that the finished file gets. */
  readonly #rename: { draft: string; target: string; mode?: number } | undefined;
  #dataBytes = 0;

  constructor(name: string, format: Format) {
    this.#name = name;
    this.#format = format;
    const existing = this.#attempt(() => statSync(name, { throwIfNoEntry: false }));
    if (!existing || existing.isFile()) {
      const target = existing ? realpathSync(name) : name;
      this.#rename = {
        draft: join(dirname(target), `.wavepipe-${process.pid}.tmp`),
        target,
        mode: existing?.mode,
      };
    }
    this.#fd = this.#attempt(() =>
      this.#rename ? openSync(this.#rename.draft, 'wx') : openSync(name, 'w'),
    );
    process.once('exit', () => this.#rename && rmSync(this.#rename.draft, { force: true }));
    this.#append(wavHeader(format));
  }

  write(bytes: Uint8Array): void {
    this.#append(bytes);
    this.#dataBytes += bytes.length;
  }

  finish(): void {
    const rename = this.#rename;
    if (rename && this.#dataBytes % 2 === 1) this.#append(new Uint8Array(1));
    this.#attempt(() => {
      const header = wavHeader(this.#format, this.#dataBytes);
      if (rename) writeSync(this.#fd, header, 0, header.length, 0);
      closeSync(this.#fd);
      if (rename?.mode !== undefined) chmodSync(rename.draft, rename.mode);
      if (rename) renameSync(rename.draft, rename.target);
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
