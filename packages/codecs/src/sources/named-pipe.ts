import { closeSync, constants, open, readSync } from 'node:fs';
import { codeOf, onAbort } from '@wavepipe/core';

/** Windows has no FIFOs, and neither Bun nor Deno can make a `Socket` from a FIFO's descriptor. */
export const CAN_WATCH_PIPES =
  process.platform !== 'win32' && !process.versions.bun && !process.versions.deno;

/** How often a silent pipe is checked for its end, on a system that sends no event for that. */
const END_CHECK_MS = 200;
const READ_BYTES = 64 * 1024;

/** Returns the bytes that are in the pipe: none at its end, and null if its writer is only silent. */
function readNow(fd: number): Buffer | null {
  try {
    const buffer = Buffer.allocUnsafe(READ_BYTES);
    return buffer.subarray(0, readSync(fd, buffer));
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return null;
    throw error;
  }
}

/**
 * Reads a named pipe (FIFO) through the event loop. An ordinary `open` or `read` would block a thread
 * of the pool while the writer stalls. Nothing can interrupt that, and `process.exit` waits for it.
 */
export async function* readNamedPipe(
  path: string,
  signals: readonly AbortSignal[],
): AsyncGenerator<Buffer> {
  // Few programs read a named pipe, and importing node:util would slow the start of all of them.
  const [{ Socket }, { promisify }] = await Promise.all([import('node:net'), import('node:util')]);
  const fd = await promisify(open)(path, constants.O_RDONLY | constants.O_NONBLOCK);
  let socket;
  try {
    socket = new Socket({ fd, readable: true, writable: false });
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  let wake = () => {};
  for (const event of ['readable', 'close', 'error']) socket.on(event, () => wake());
  const unwatchers = signals.map((signal) => onAbort(signal, () => socket.destroy()));
  try {
    for (let hasHadWriter = false; ;) {
      for (const signal of signals) signal.throwIfAborted();
      if (socket.errored) throw socket.errored;
      // macOS sends no event when the last writer closes (golang/go#24164), but a read then shows it.
      // Before the first writer has come, a read would wrongly show the end too.
      const chunk: Buffer | null =
        socket.read() ?? (hasHadWriter && !socket.destroyed ? readNow(fd) : null);
      if (chunk ? chunk.length === 0 : socket.destroyed) return;
      if (chunk) {
        hasHadWriter = true;
        yield chunk;
        continue;
      }
      const timer = setTimeout(() => wake(), END_CHECK_MS);
      await new Promise<void>((resolve) => (wake = resolve));
      clearTimeout(timer);
    }
  } finally {
    for (const unwatch of unwatchers) unwatch();
    socket.destroy();
  }
}
