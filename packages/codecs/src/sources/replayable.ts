import { WavepipeError } from '@wavepipe/core';
import { ByteReader } from '../reading/byte-reader.js';
import type { OpenSource } from './open-source.js';

/** Lets a source that can be read only once be read again from its start, if it is short enough. */
export function replayable(source: OpenSource, maxBytes: number): OpenSource {
  let input: ByteReader | undefined;
  /** The latest pieces: all of them, until there are too many. */
  let pieces: Buffer[] = [];
  let forgotten = 0;
  let arriving: Promise<boolean> | undefined;

  async function readMore(): Promise<boolean> {
    input ??= new ByteReader(source.read(0));
    const piece = Buffer.from(await input.some());
    if (piece.length === 0) return false;
    if (input.offset > maxBytes) [forgotten, pieces] = [forgotten + pieces.length, []];
    pieces.push(piece);
    arriving = undefined;
    return true;
  }

  async function* read(offset: number, signal?: AbortSignal): AsyncGenerator<unknown> {
    if ((await source.size()) !== undefined) return yield* source.read(offset, signal);
    for (let i = 0; i < forgotten + pieces.length || (await (arriving ??= readMore())); i++) {
      if (i < forgotten) {
        throw new WavepipeError(
          'LIMIT_EXCEEDED',
          `A source that cannot seek can be played again only if it is within ${maxBytes / 2 ** 20} MiB. Play it from a file.`,
        );
      }
      yield pieces[i - forgotten];
    }
  }

  function cancel(): void {
    source.cancel();
    // Not awaited, as a source that has stalled may never answer.
    input?.close().catch(() => {});
  }

  return { ...source, read, cancel };
}
