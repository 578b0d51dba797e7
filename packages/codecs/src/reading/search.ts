import type { ByteReader } from './byte-reader.js';
import type { SeekPoint } from './playhead.js';

/** The search ends when it has narrowed the position down to this many bytes. */
const NEAR_BYTES = { local: 16 * 1024, remote: 128 * 1024 };

/**
 * The factor by which each step may increase the distance from the file's start. The input may hold
 * several files. With small steps, a probe that lands in the next file finds an earlier time than
 * the last probe, which reveals the mistake. Remote steps are larger, because each is a request.
 */
const GROWTH = { local: 1.5, remote: 16 };

/**
 * A search of a real file takes about 15 requests. An input that has needed this many is a chain of
 * short files, or a live stream that claims a size, and further searches would flood its server.
 */
const MAX_REMOTE_JUMPS = 32;

/**
 * Searches a file whose packets have timestamps. It leaves the input at a seek point shortly before
 * `frame`, or at `first`. `probe` finds the next seek point after the input's current position.
 */
export async function jumpToSeekPoint(
  input: ByteReader,
  first: SeekPoint,
  frame: number,
  probe: () => Promise<SeekPoint | undefined>,
): Promise<SeekPoint> {
  const { size, isRemote } = input.access!;
  const reach = isRemote ? 'remote' : 'local';
  if (isRemote && input.jumpCount >= MAX_REMOTE_JUMPS) return first;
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
