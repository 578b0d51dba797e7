import type { Stats } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { codeOf, messageOf, printable, quote, WavepipeError } from '@wavepipe/core';
import { CAN_WATCH_PIPES, readNamedPipe } from './named-pipe.js';
import type { OpenSource } from './open-source.js';

const READ_BYTES = 256 * 1024;

const FILE_FAULTS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or folder',
  EISDIR: 'it is a folder',
  EACCES: 'there is no permission',
  ENOSPC: 'the disk is full',
};

export function fileError(action: 'read' | 'write', path: string, cause: unknown): WavepipeError {
  const fault = FILE_FAULTS[codeOf(cause) ?? ''] ?? printable(messageOf(cause));
  return new WavepipeError('FILE_ERROR', `Cannot ${action} ${quote(path)}: ${fault}.`, { cause });
}

function readError(path: string, cause: unknown): WavepipeError {
  if (!/^https?:\/\//i.test(path)) return fileError('read', path, cause);
  return new WavepipeError(
    'BAD_OPTION',
    'A string is a path, and is never fetched. To play a URL, pass new URL(text).',
    { cause },
  );
}

export function fromFile(path: string): OpenSource {
  const fail = (error: unknown) => Promise.reject(readError(path, error));
  const cancelling = new AbortController();
  let foundStats: Promise<Stats> | undefined;
  const stats = () => (foundStats ??= stat(path).catch(fail));

  async function* read(offset: number, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
    if (!CAN_WATCH_PIPES || !(await stats()).isFIFO()) return yield* readFile(offset);
    try {
      yield* readNamedPipe(path, signal ? [signal, cancelling.signal] : [cancelling.signal]);
    } catch (error) {
      throw readError(path, error);
    }
  }

  async function* readFile(offset: number): AsyncGenerator<Uint8Array> {
    const file = await open(path).catch(fail);
    try {
      const buffer = Buffer.allocUnsafe(READ_BYTES);
      for (let at = offset; ;) {
        // A device cannot be read at a position, so a read from the start gives none.
        const position = offset === 0 ? null : at;
        const { bytesRead } = await file.read(buffer, 0, READ_BYTES, position).catch(fail);
        if (bytesRead === 0) return;
        at += bytesRead;
        yield buffer.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  }

  return {
    path,
    size: () => stats().then((found) => (found.isFile() ? found.size : undefined)),
    read,
    cancel: () => cancelling.abort(),
  };
}
