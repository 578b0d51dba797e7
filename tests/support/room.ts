import { execFileSync } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { connect } from 'wavepipe';
import { wavHeader } from 'wavepipe/pcm';
import { audibleFrames, judge, readRuns } from '../rig/tape.mjs';
import { ROOT, run, scratch, start, succeed, WAVEPIPE, WAVEPIPED } from './processes.js';

export const STEREO = { rate: 48000, channels: 2, encoding: 's16le' };
export const RAW_STEREO = ['--rate', '48000', '--channels', '2', '--encoding', 's16le'];

export const wav = (format, bytes) => Buffer.concat([wavHeader(format, bytes.length), bytes]);

/** A buffer that outlasts a noisy machine's hiccups, for tests that allow no gap. */
export const ROOMY = ['--latency', '400'];

/** One test's world: a folder, a socket, and the software card or no card at all. */
export class Room {
  dir = scratch();
  socket = join(this.dir, 'player.sock');

  constructor({ card = true, env = {} } = {}) {
    this.env = {
      WAVEPIPE_NAME: this.socket,
      XDG_RUNTIME_DIR: this.dir,
      DAC_DIR: this.dir,
      ALSA_CONFIG_PATH: this.path('asound.conf'),
      ...env,
    };
    if (card) execFileSync(`${ROOT}/tests/rig/with-dac`, [this.dir, 'true']);
    else this.write('asound.conf', '');
    // A player that a producer started is not ours to kill, so it is asked to leave.
    onTestFinished(async () => {
      const player = await connect({ name: this.socket, spawn: false }).catch(() => {});
      await player?.quit().catch(() => {});
    });
  }

  path(name) {
    return join(this.dir, name);
  }

  write(name, contents) {
    writeFileSync(this.path(name), contents);
    return this.path(name);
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

  async startPlayer(...flags) {
    const player = this.start([...WAVEPIPED, ...flags]);
    await player.printed(/is listening/);
    return player;
  }

  async connect() {
    const player = await connect({ name: this.socket, spawn: false });
    onTestFinished(() => player.close());
    return player;
  }

  unplug() {
    this.write('unplugged', '');
  }

  plugIn() {
    rmSync(this.path('unplugged'));
  }

  get runs() {
    return existsSync(this.path('tape.log'))
      ? readRuns(this.dir, Number(this.env.DAC_PPM ?? 0))
      : [];
  }

  get audible() {
    return audibleFrames(this.runs);
  }

  /** How a counting signal came out. */
  judge(filter = () => true) {
    const { heard, wrong, gaps } = judge(this.audible.filter(filter));
    return { heard, wrong, gaps };
  }
}

export const whole = (heard) => ({ heard, wrong: 0, gaps: 0 });
