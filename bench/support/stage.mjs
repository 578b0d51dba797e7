// A set-up of the rig, and the processes that play there.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { connect } from 'wavepipe';
import { Rig } from '../../tests/rig/rig.mjs';
import { now } from '../../tests/rig/tape.mjs';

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

const TOKEN = randomBytes(32).toString('hex');

const stages = new Set();
process.on('exit', () => stages.forEach((stage) => stage.clear()));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

export class Stage extends Rig {
  #children = [];

  constructor(options) {
    super(mkdtempSync('/tmp/wavepipe-bench-'), options);
    Object.assign(this.env, { PATH: process.env.PATH, HOME: this.dir });
    // One token for all stages, since this process can show only one at a time.
    mkdirSync(this.path('wavepipe'), 0o700);
    writeFileSync(this.path('wavepipe/token'), TOKEN, { mode: 0o600 });
    stages.add(this);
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

  /** Runs a process to its end, and throws if it fails. */
  async run(command) {
    const code = await this.start(command).ended;
    if (code !== 0) throw new Error(`${command.join(' ')} gave ${code}.`);
  }

  /** Connects this process to the stage's player, with the token that lets it record. */
  connect() {
    process.env.XDG_RUNTIME_DIR = this.dir;
    return connect({ name: this.socket, spawn: false });
  }

  startBusyLoops(count) {
    return Array.from({ length: count }, () => this.start(['sh', '-c', 'while :; do :; done']));
  }

  clear() {
    for (const child of this.#children) child.kill('SIGKILL');
    void this.stopServer();
    rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 });
    stages.delete(this);
  }
}

export async function onStage(work, options) {
  const stage = await Stage.open(options);
  try {
    return await work(stage);
  } finally {
    await stage.stopServer();
    stage.clear();
  }
}

/** Gives each name a stage of its own, all at once, so that the machine's noise is the same for all. */
export async function onStages(names, work, options) {
  const all = [];
  try {
    for (const _ of names) all.push(await Stage.open(options));
    return await Promise.all(names.map((name, i) => work(all[i], name)));
  } finally {
    for (const stage of all) {
      await stage.stopServer();
      stage.clear();
    }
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
