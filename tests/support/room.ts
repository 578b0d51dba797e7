import { onTestFinished, vi } from 'vitest';
import { connect } from 'wavepipe';
import { wavHeader } from 'wavepipe/pcm';
import { Rig } from '../rig/rig.mjs';
import { judge } from '../rig/tape.mjs';
import { run, scratch, start, succeed, WAVEPIPE } from './processes.js';

export const STEREO = { rate: 48000, channels: 2, encoding: 's16le' };
export const RAW_STEREO = ['--rate', '48000', '--channels', '2', '--encoding', 's16le'];

export const wav = (format, bytes) => Buffer.concat([wavHeader(format, bytes.length), bytes]);

/** A buffer that outlasts a noisy machine's hiccups, for tests that allow no gap. */
export const ROOMY = ['--latency', '400'];

/**
 * One test's world: a folder, a socket, and a set-up of the rig, whose options it takes. A set-up with
 * a sound server needs `await Room.open(options)`.
 */
export class Room extends Rig {
  constructor(options) {
    super(scratch(), options);
    onTestFinished(async () => {
      // A player that a producer started is not ours to kill, so it is asked to leave.
      const player = await connect({ name: this.socket, spawn: false }).catch(() => {});
      await player?.quit().catch(() => {});
      await this.stopServer();
    });
  }

  #options(options = {}) {
    return { ...options, env: { ...this.env, ...options.env } };
  }

  start(command, options) {
    return start(command, this.#options(options));
  }

  run(command, options) {
    return run(command, this.#options(options));
  }

  succeed(command, options) {
    return succeed(command, this.#options(options));
  }

  wavepipe(...args) {
    return this.run([...WAVEPIPE, ...args]);
  }

  /** Runs a shell pipeline, in which `wavepipe` is the built command. */
  shell(line) {
    return this.succeed(
      ['bash', '-o', 'pipefail', '-c', `wavepipe() { "${WAVEPIPE.join('" "')}" "$@"; }; ${line}`],
      { cwd: this.dir },
    );
  }

  async connect() {
    // The token that lets a client record is there.
    vi.stubEnv('XDG_RUNTIME_DIR', this.dir);
    onTestFinished(() => void vi.unstubAllEnvs());
    const player = await connect({ name: this.socket, spawn: false });
    onTestFinished(() => player.close());
    return player;
  }

  /** How a counting signal came out. */
  judge(filter = () => true) {
    const { heard, wrong, gaps } = judge(this.audible.filter(filter));
    return { heard, wrong, gaps };
  }
}

export const whole = (heard) => ({ heard, wrong: 0, gaps: 0 });
