import { WavepipeError } from '@wavepipe/core';
import { ByteReader } from '../reading/byte-reader.js';
import type { OpenSource } from './open-source.js';

/**
 * Keeps the bytes of a source that cannot seek, so that it can be read again from its start. This
 * works only for a source of up to `maxBytes`.
 */
export function replayable(source: OpenSource, maxBytes: number): OpenSource {
  let input: ByteReader | undefined;
  /** Every piece read so far. Once the source exceeds `maxBytes`, only the latest piece is kept. */
  let pieces: Buffer[] = [];
  let droppedCount = 0;
  let pendingRead: Promise<boolean> | undefined;

  async function readMore(): Promise<boolean> {
    input ??= new ByteReader(source.read(0));
    const piece = Buffer.from(await input.readSome());
    if (piece.length === 0) return false;
    if (input.offset > maxBytes) [droppedCount, pieces] = [droppedCount + pieces.length, []];
    pieces.push(piece);
    pendingRead = undefined;
    return true;
  }

  async function* read(offset: number, signal?: AbortSignal): AsyncGenerator<unknown> {
    if ((await source.size()) !== undefined) return yield* source.read(offset, signal);
    for (let i = 0; i < droppedCount + pieces.length || (await (pendingRead ??= readMore())); i++) {
      if (i < droppedCount) {
        throw new WavepipeError(
          'LIMIT_EXCEEDED',
          `A source that cannot seek can be played again only if it is within ${maxBytes / 2 ** 20} MiB. Play it from a file.`,
        );
      }
      yield pieces[i - droppedCount];
    }
  }

  function cancel(): void {
    source.cancel();
    // This is not awaited, because a stalled source may never answer.
    input?.close().catch(() => {});
  }

  return { ...source, read, cancel };
}
