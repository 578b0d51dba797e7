// Puts a talker into the room of the software microphone (mic.c), and reads that microphone's log.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/**
 * From `atMs` on the monotonic clock the room sounds with `samples`, whether or not anyone listens.
 * They are mono, at the rate that the microphone is opened with. A new call replaces the last.
 */
export function speak(dir, samples, atMs) {
  const start = BigInt64Array.of(BigInt(Math.round(atMs * 1e6)));
  const parts = [start, Int16Array.from(samples)].map((array) => Buffer.from(array.buffer));
  writeFileSync(join(dir, 'voice.new'), Buffer.concat(parts));
  renameSync(join(dir, 'voice.new'), join(dir, 'voice'));
}

/** Counts 1..30000 over and over, so that each sample tells when it was spoken. */
export const countingVoice = (frames) =>
  Int16Array.from({ length: frames }, (_, i) => (i % 30000) + 1);

/** Each start, stop, xrun and unplug of the microphone. */
export function micEvents(dir) {
  const path = join(dir, 'mic.log');
  const lines = existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean) : [];
  return lines
    .map((line) => line.split(' '))
    .map(([name, ns, rate]) => ({ name, ms: ns / 1e6, rate: Number(rate) }));
}

/** The level of 16-bit samples, in dBFS. */
export function levelDb(samples) {
  const energy = samples.reduce((sum, sample) => sum + sample * sample, 0);
  return 10 * Math.log10(Math.max(energy / samples.length, 1e-3) / 2 ** 30);
}
