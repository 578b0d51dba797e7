import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { onAbort } from '@wavepipe/core';
import type { ChunkIterator } from '../reading/byte-reader.js';
import { findFfmpeg } from './locate.js';
import { FfmpegLog } from './log.js';

const MAX_LINE_LENGTH = 4000;

/** Runs ffmpeg once, without a shell, and collects facts from its log. */
export class FfmpegProcess {
  readonly log = new FfmpegLog();
  readonly exit: Promise<number | null | 'missing'>;
  /** Resolves when ffmpeg has finished logging its description of the input. */
  readonly described: Promise<unknown>;

  readonly #child: ChildProcessWithoutNullStreams;

  constructor(flags: readonly string[], signal?: AbortSignal) {
    const { command, args, env } = findFfmpeg();
    const common = ['-nostdin', '-nostats', '-hide_banner', '-loglevel', 'level+info'];
    const child = spawn(command, [...args, ...common, ...flags], { env, windowsHide: true });
    this.#child = child;
    const unwatch = signal && onAbort(signal, this.kill);
    this.exit = new Promise((done) => child.on('error', () => done('missing')).on('close', done));
    void this.exit.then(unwatch);
    // ffmpeg may close its stdin early. Its exit code says whether that was a failure.
    child.stdin.on('error', () => {});

    this.described = new Promise((done) => {
      void this.exit.then(done);
      let rest = '';
      child.stderr.setEncoding('utf8').on('data', (text: string) => {
        const lines = (rest + text).split('\n');
        rest = lines.pop()!.slice(0, MAX_LINE_LENGTH);
        for (const line of lines) this.log.addLine(line);
        if (this.log.hasDescribedInput) done(undefined);
      });
    });
  }

  get output(): Readable {
    return this.#child.stdout;
  }

  readonly kill = (): void => {
    this.#child.kill('SIGKILL');
    // If a shim started ffmpeg, the signal reaches only the shim. Closing the pipes ends ffmpeg
    // too.
    this.#child.stdin.destroy();
    this.#child.stdout.destroy();
  };

  /** Writes `pieces` to stdin until they end or ffmpeg stops reading, and then closes stdin. */
  async feed(pieces?: ChunkIterator): Promise<void> {
    const { stdin } = this.#child;
    try {
      while (pieces && stdin.writable) {
        const next = await pieces.next();
        if (next.done) return;
        await new Promise((done) => stdin.write(next.value, done));
      }
    } finally {
      stdin.end();
    }
  }
}
