import { open, stat } from 'node:fs/promises';
import { codeOf, messageOf, printable, quote, WavepipeError } from '@wavepipe/core';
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
  let size: Promise<number | undefined> | undefined;

  async function* read(offset: number): AsyncGenerator<Uint8Array> {
    const file = await open(path).catch(fail);
    try {
      const buffer = Buffer.allocUnsafe(READ_BYTES);
      for (let at = offset; ;) {
        // A pipe has no positions, and is only ever read from its start.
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
    size: () => (size ??= stat(path).then((it) => (it.isFile() ? it.size : undefined), fail)),
    read,
    cancel() {},
  };
}
