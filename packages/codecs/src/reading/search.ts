import type { ByteReader } from './byte-reader.js';
import type { Landmark } from './playhead.js';

/** The search ends when no more than this is left to decode. */
const NEAR_BYTES = { local: 16 * 1024, remote: 128 * 1024 };

/**
 * How much further from the file's start each step may go. A small step that lands in the next of
 * two joined files finds an earlier time there, which gives it away. On a network, steps cost more.
 */
const GROWTH = { local: 1.5, remote: 16 };

/**
 * Searches a file whose packets carry their time, and leaves the input at a landmark a little
 * before `frame`, or at `first`. `probe` finds the file's next landmark from where the input is.
 */
export async function jumpToLandmark(
  input: ByteReader,
  first: Landmark,
  frame: number,
  probe: () => Promise<Landmark | undefined>,
): Promise<Landmark> {
  const { size, isRemote } = input.access!;
  const reach = isRemote ? 'remote' : 'local';
  let low = first;
  for (let high = size; high - low.offset > NEAR_BYTES[reach];) {
    const grown = Math.max((low.offset - first.offset) * (GROWTH[reach] - 1), NEAR_BYTES[reach]);
    const offset = low.offset + Math.floor(Math.min((high - low.offset) / 2, grown));
    await input.jumpTo(offset);
    const found = await probe();
    if (found && found.frame > low.frame && found.frame <= frame) low = found;
    else high = offset;
  }
  await input.jumpTo(low.offset);
  return low;
}
