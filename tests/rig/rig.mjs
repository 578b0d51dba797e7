// Sets a folder up as a machine: a card, perhaps a sound server, and a player. The tests' Room and the
// benchmark's Stage are both this, and differ only in how they start and watch a process.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { micEvents, speak } from './room.mjs';
import { audibleFrames, readRuns } from './tape.mjs';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** `delayMs` is what the output has after its buffer, which no program can shorten. */
export const SETUPS = {
  ideal: { title: 'An ideal card' },
  stepping: { title: 'A card that tells its position once a period', env: { DAC_STEP_MS: '-1' } },
  dmix: { title: 'The same behind dmix', env: { DAC_DMIX: '1', DAC_STEP_MS: '-1' } },
  pulseaudio: { title: 'PulseAudio', server: 'pulseaudio' },
  'slow-pulseaudio': {
    title: 'PulseAudio on a 160 ms card',
    server: 'pulseaudio',
    env: { PULSE_CARD: 'tsched=0 fragments=8 fragment_size=3840' },
  },
  pipewire: { title: 'PipeWire', server: 'pipewire' },
  'pipewire-1.4': {
    title: 'PipeWire 1.4',
    server: 'pipewire',
    env: { PIPEWIRE_ROOT: here('../../.cache/pipewire') },
  },
  macos: { title: 'The model of macOS', isModel: true, delayMs: 100 / 48 },
  'slow-macos': {
    title: 'The model of macOS, as late as Bluetooth',
    isModel: true,
    env: { CA_FIXED_FRAMES: '7000' },
    delayMs: 7000 / 48,
  },
};

/** Points every kind of client at a server in `dir`, whether or not one is there. */
export function serversIn(dir) {
  const noBus = `unix:path=${join(dir, 'run/no-bus')}`;
  return {
    PULSE_SERVER: `unix:${join(dir, 'run/pulse/native')}`,
    PULSE_COOKIE: join(dir, 'config/pulse/cookie'),
    PIPEWIRE_RUNTIME_DIR: join(dir, 'run'),
    JACK_DEFAULT_SERVER: 'wavepipe-none',
    JACK_NO_START_SERVER: '1',
    DBUS_SESSION_BUS_ADDRESS: noBus,
    DBUS_SYSTEM_BUS_ADDRESS: noBus,
  };
}

/** A subclass gives `start(command)`, which runs a process with `env` and ends it in due course. */
export class Rig {
  #server;

  /**
   * `setup` is a key of SETUPS, and `card: false` leaves the machine with no card at all. `mic` adds
   * the microphone. `env` takes the other settings of the card and the room, such as ROOM_ECHO_DB.
   */
  constructor(dir, { setup = 'ideal', card = true, mic = false, env = {} } = {}) {
    this.dir = dir;
    this.socket = this.path('player.sock');
    this.setup = SETUPS[setup];
    if (!this.setup) throw new Error(`The set-ups are ${Object.keys(SETUPS).join(', ')}.`);

    const { server, isModel } = this.setup;
    if (card) execFileSync(here('with-dac'), [dir, 'true']);
    else this.write('asound.conf', '');
    if (isModel) execFileSync(here('with-coreaudio'), [dir, 'true']);
    this.env = {
      WAVEPIPE_NAME: this.socket,
      XDG_RUNTIME_DIR: dir,
      DAC_DIR: dir,
      ALSA_CONFIG_PATH: this.path(server ? 'desktop.conf' : 'asound.conf'),
      ...serversIn(dir),
      ...(isModel && { WAVEPIPE_PORTAUDIO: this.path('model.so') }),
      ...(mic && { MIC: '1' }),
      ...this.setup.env,
      ...env,
    };
  }

  /** Makes one, and starts its sound server if the set-up has one. */
  static async open(options) {
    const rig = new this(options);
    if (rig.setup.server) await rig.startServer();
    return rig;
  }

  path(name) {
    return join(this.dir, name);
  }

  write(name, contents) {
    writeFileSync(this.path(name), contents);
    return this.path(name);
  }

  /** The server lasts as long as a pipe from this process, so it never outlives us. */
  async startServer() {
    const args = [this.setup.server, this.dir, 'sh', '-c', 'echo; exec cat'];
    const env = { PATH: process.env.PATH, HOME: this.dir, ...this.env };
    const child = spawn(here('with-desktop'), args, { env, stdio: ['pipe', 'pipe', 'inherit'] });
    const ended = once(child, 'close');
    this.#server = { child, ended };
    const isUp = await Promise.race([once(child.stdout, 'data'), ended.then(() => false)]);
    if (!isUp) throw new Error(`${this.setup.server} did not start.`);
  }

  async stopServer() {
    const server = this.#server;
    this.#server = undefined;
    server?.child.stdin.end();
    await server?.ended;
  }

  /** The process that holds the card. */
  get serverPid() {
    return Number(readFileSync(this.path('server.pid'), 'utf8'));
  }

  /** Runs one of the tools of this rig's sound server. */
  ask(tool, ...args) {
    const env = { PATH: process.env.PATH, HOME: this.dir, ...this.env };
    return execFileSync(tool, args, { env, encoding: 'utf8' }).trim();
  }

  pactl(...args) {
    return this.ask('pactl', ...args);
  }

  /** Sets the cycle of PipeWire's graph, in frames. */
  setCycle(frames) {
    this.ask('pw-metadata', '-n', 'settings', '0', 'clock.force-quantum', String(frames));
  }

  /** Starts a player, perhaps under another command, and waits until it listens. */
  async startPlayerUnder(prefix, ...flags) {
    const child = this.start([
      ...prefix,
      process.execPath,
      here('../../dist/wavepiped.js'),
      ...flags,
    ]);
    let said = '';
    await new Promise((resolve, reject) => {
      const listen = (chunk) => /is listening/.test((said += chunk)) && resolve();
      child.stdout.on('data', listen);
      child.stderr?.on('data', listen);
      child.on('close', () => reject(new Error(`The player ended before it listened: ${said}`)));
    });
    return child;
  }

  startPlayer(...flags) {
    return this.startPlayerUnder([], ...flags);
  }

  unplug() {
    this.write('unplugged', '');
  }

  plugIn() {
    rmSync(this.path('unplugged'));
  }

  unplugMic() {
    this.write('mic-unplugged', '');
  }

  plugInMic() {
    rmSync(this.path('mic-unplugged'));
  }

  /** From `atMs` on the monotonic clock, a talker says `samples`. */
  speak(samples, atMs) {
    speak(this.dir, samples, atMs);
  }

  get micEvents() {
    return micEvents(this.dir);
  }

  get runs() {
    return existsSync(this.path('tape.log'))
      ? readRuns(this.dir, Number(this.env.DAC_PPM ?? 0))
      : [];
  }

  /** How many times the card has underrun and the microphone has overrun. */
  get xruns() {
    const log = existsSync(this.path('tape.log'))
      ? readFileSync(this.path('tape.log'), 'utf8')
      : '';
    const overruns = this.micEvents.filter(({ name }) => name === 'xrun');
    return (log.match(/^xrun /gm)?.length ?? 0) + overruns.length;
  }

  get audible() {
    return audibleFrames(this.runs);
  }

  /** What the card has played from a time on. */
  tape(fromMs = 0) {
    const runs = this.runs.filter(
      (run) => run.startMs + (run.samples.length / run.channels) * run.frameMs >= fromMs,
    );
    return { runs, frames: audibleFrames(runs).filter((frame) => frame.ms >= fromMs) };
  }
}
