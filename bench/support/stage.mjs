// A folder with a software card in it, and the processes that play there.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { audibleFrames, now, readRuns } from '../../tests/rig/tape.mjs';

export const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const node = (path, ...args) => [process.execPath, inProject(path), ...args];

/** Runs a command with no right to real-time priority, as most users do. */
export const UNPRIVILEGED = [
  'prlimit',
  '--rtprio=0',
  ...(process.getuid() === 0
    ? ['setpriv', '--bounding-set=-sys_nice', '--inh-caps=-sys_nice']
    : []),
];

const stages = new Set();
process.on('exit', () => stages.forEach((stage) => stage.clear()));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

export class Stage {
  dir = mkdtempSync('/tmp/wavepipe-bench-');
  socket = this.path('player.sock');
  #children = [];

  constructor() {
    stages.add(this);
    execFileSync(inProject('tests/rig/with-dac'), [this.dir, 'true']);
    const nowhere = `unix:path=${this.path('none')}`;
    this.env = {
      PATH: process.env.PATH,
      HOME: this.dir,
      DAC_DIR: this.dir,
      ALSA_CONFIG_PATH: this.path('asound.conf'),
      WAVEPIPE_NAME: this.socket,
      XDG_RUNTIME_DIR: this.dir,
      PULSE_SERVER: `unix:${this.path('pulse.sock')}`,
      DBUS_SESSION_BUS_ADDRESS: nowhere,
      DBUS_SYSTEM_BUS_ADDRESS: nowhere,
    };
  }

  path(name) {
    return join(this.dir, name);
  }

  /** Starts a process. `said` gathers the fields of the JSON lines that it prints. */
  start([command, ...args]) {
    const options = { cwd: this.dir, env: this.env };
    const child = spawn(command, args, { ...options, stdio: ['pipe', 'pipe', 'ignore'] });
    child.said = {};
    child.ended = once(child, 'close').then(([code, signal]) => code ?? signal);
    createInterface(child.stdout).on('line', (line) => {
      if (line.startsWith('{')) Object.assign(child.said, JSON.parse(line));
    });
    child.says = async (field) => {
      while (!(field in child.said) && child.exitCode === null && !child.signalCode)
        await delay(10);
      return child.said[field];
    };
    this.#children.push(child);
    return child;
  }

  async startPlayer(prefix = []) {
    const player = this.start([...prefix, ...node('dist/wavepiped.js')]);
    await once(player.stdout, 'data');
    return player;
  }

  async startPulseAudio(sinkOptions) {
    const socket = this.path('pulse.sock');
    const flags = '-n --daemonize=no --exit-idle-time=-1 --use-pid-file=no'.split(' ');
    const modules = [
      `module-alsa-sink device=default rate=48000 format=s16le tsched=0 mmap=0 ${sinkOptions}`,
      `module-native-protocol-unix socket=${socket} auth-anonymous=1`,
    ];
    const daemon = this.start(['pulseaudio', ...flags, ...modules.map((line) => `--load=${line}`)]);
    while (!existsSync(socket)) await delay(20);
    return daemon;
  }

  startBusyLoops(count) {
    return Array.from({ length: count }, () => this.start(['sh', '-c', 'while :; do :; done']));
  }

  /** What the card has played from a time on. */
  tape(fromMs = 0) {
    const hasPlayed = statSync(this.path('tape.log'), { throwIfNoEntry: false })?.size;
    const runs = (hasPlayed ? readRuns(this.dir) : []).filter(
      (run) => run.startMs + (run.samples.length / run.channels) * run.frameMs >= fromMs,
    );
    return { runs, frames: audibleFrames(runs).filter((frame) => frame.ms >= fromMs) };
  }

  clear() {
    for (const child of this.#children) child.kill('SIGKILL');
    rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 });
    stages.delete(this);
  }
}

export async function onStage(work) {
  const stage = new Stage();
  try {
    return await work(stage);
  } finally {
    stage.clear();
  }
}

function cpuMs(pid) {
  const spent = (task) => parseFloat(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'));
  return readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + spent(task), 0) / 1e6;
}

/** The share of a core that a process uses, in percent, in each of several windows. */
export async function cpuPercent(pid, windows, windowMs) {
  const shares = [];
  for (let i = 0; i < windows; i++) {
    const [spent, from] = [cpuMs(pid), now()];
    await delay(windowMs);
    shares.push((100 * (cpuMs(pid) - spent)) / (now() - from));
  }
  return shares;
}
