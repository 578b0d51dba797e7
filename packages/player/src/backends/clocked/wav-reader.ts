import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { messageOf, printable, quote, WavepipeError } from '@wavepipe/core';
import {
  bytesPerFrame,
  checkFormat,
  decodeWavFormat,
  type Format,
  silenceByte,
} from '@wavepipe/pcm';
import type { FrameReader } from './clocked-input.js';

/** The audio must start within this many chunks. */
const MAX_CHUNKS = 256;
/** Data lengths that mean "to the end of the file": unknown, or stated in an RF64 chunk. */
const OPEN_LENGTHS = [0, 0x7fffffff, 0xffffffff];

interface Layout {
  readonly format: Format;
  readonly start: number;
  readonly end: number;
}

/** Finds the PCM in a regular WAV file. No decoder runs in the player, so nothing else is read. */
function findAudio(fd: number): Layout | undefined {
  const stats = fstatSync(fd, { bigint: true });
  if (!stats.isFile()) return undefined;
  const read = (at: number, length: number) => {
    const bytes = Buffer.alloc(length);
    return bytes.subarray(0, readSync(fd, bytes, 0, length, at));
  };
  if (!/^(RIFF|RF64|BW64)....WAVE$/s.test(read(0, 12).toString('latin1'))) return undefined;

  let format: Format | undefined;
  for (let at = 12, count = 0; count < MAX_CHUNKS; count++) {
    const head = read(at, 8);
    if (head.length < 8) break;
    const [name, length, start] = [head.toString('latin1', 0, 4), head.readUInt32LE(4), at + 8];
    if (name === 'fmt ') format = decodeWavFormat(read(start, Math.min(length, 40)));
    if (name === 'data' && format) {
      const bytes = Math.min(
        OPEN_LENGTHS.includes(length) ? Infinity : length,
        Number(stats.size) - start,
      );
      return {
        format: checkFormat(format),
        start,
        end: start + bytes - (bytes % bytesPerFrame(format)),
      };
    }
    at = start + length + (length % 2);
  }
  return undefined;
}

/** Opens a WAV file as an input, which delivers the file's audio once and then silence. */
export function openWavReader(path: string): FrameReader {
  let fd: number | undefined;
  let layout: Layout | undefined;
  try {
    // Without O_NONBLOCK, opening a pipe would wait for a writer.
    fd = openSync(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
    layout = findAudio(fd);
  } catch (error) {
    throw new WavepipeError(
      'NO_DEVICE',
      `Cannot record from ${quote(path)}: ${printable(messageOf(error))}`,
    );
  } finally {
    if (!layout && fd !== undefined) closeSync(fd);
  }
  if (!layout)
    throw new WavepipeError(
      'NO_DEVICE',
      `${quote(path)} is not a WAV file of plain PCM. "wavepipe convert" makes one.`,
    );

  const { format, end } = layout;
  let at = layout.start;
  return {
    name: `file:${path}`,
    format,
    read(bytes, byteLength) {
      const wanted = Math.min(byteLength, end - at);
      const count = wanted > 0 ? readSync(fd, bytes, 0, wanted, at) : 0;
      bytes.fill(silenceByte(format.encoding), count, byteLength);
      at += wanted;
    },
    close: () => closeSync(fd),
  };
}
