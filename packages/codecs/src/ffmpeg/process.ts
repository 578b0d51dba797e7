import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { onAbort, printable } from '@wavepipe/core';
import { findFfmpeg } from './locate.js';

const MAX_LINE_LENGTH = 4000;

/** Errors that are no fault of the file's: a seek to a pipe's end, and a byte of padding. */
const HARMLESS = /^\[cache @|Invalid PCM packet|^\[gsm_ms @.*Packet is too small/;
/** This follows a decoder's own error, and adds nothing to it. */
const ECHO = 'Error while decoding stream';

/** One run of ffmpeg, with no shell, and what its log says. */
export class FfmpegProcess {
  /** Its first error. */
  complaint = '';
  /** Whether it was unsure what the input is. */
  isGuessing = false;
  /** The length that the file states, to a hundredth of a second. */
  statedMs: number | undefined;
  readonly exit: Promise<number | null | 'missing'>;
  /** Resolves when the log has said all that it will about the input. */
  readonly described: Promise<unknown>;

  readonly #child: ChildProcessWithoutNullStreams;
  #isEstimating = false;
  #wasHarmless = false;

  constructor(flags: readonly string[], signal?: AbortSignal) {
    const { command, args, env } = findFfmpeg();
    const common = ['-nostdin', '-nostats', '-hide_banner', '-loglevel', 'level+info'];
    const child = spawn(command, [...args, ...common, ...flags], { env, windowsHide: true });
    this.#child = child;
    const unwatch = signal && onAbort(signal, this.kill);
    this.exit = new Promise((done) => child.on('error', () => done('missing')).on('close', done));
    void this.exit.then(unwatch);
    // ffmpeg closes its input when it has seen enough, and its exit says whether that was a failure.
    child.stdin.on('error', () => {});

    this.described = new Promise((done) => {
      void this.exit.then(done);
      let rest = '';
      child.stderr.setEncoding('utf8').on('data', (text: string) => {
        const lines = (rest + text).split('\n');
        rest = lines.pop()!.slice(0, MAX_LINE_LENGTH);
        for (const line of lines) this.#note(line);
        if (lines.some((line) => /Stream mapping:|Output #0/.test(line))) done(undefined);
      });
    });
  }

  get output(): Readable {
    return this.#child.stdout;
  }

  readonly kill = (): void => {
    this.#child.kill('SIGKILL');
    // Behind a shim, the kill does not reach ffmpeg itself, but the end of its pipes does.
    this.#child.stdin.destroy();
    this.#child.stdout.destroy();
  };

  /** Sends it all of `pieces`. They are read to their end, even if it has stopped listening. */
  async feed(pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    const { stdin } = this.#child;
    try {
      for await (const piece of pieces) {
        if (this.#child.killed) return;
        if (stdin.writable) await new Promise((done) => stdin.write(piece, done));
      }
    } finally {
      stdin.end();
    }
  }

  #note(line: string): void {
    this.isGuessing ||= line.includes('low score');
    this.#isEstimating ||= line.includes('Estimating duration');
    const time = /^\[info\] {3}Duration: (\d+):(\d+):([\d.]+)/.exec(line)?.slice(1).map(Number);
    if (time && !this.#isEstimating)
      this.statedMs = Math.round(time.reduce((sum, part) => sum * 60 + part) * 1000) || undefined;
    this.#wasHarmless = HARMLESS.test(line) || (this.#wasHarmless && line.includes(ECHO));
    if (!this.#wasHarmless)
      this.complaint ||= printable(/\[(?:error|fatal)\] (.*)/.exec(line)?.[1]?.trim() ?? '');
  }
}
