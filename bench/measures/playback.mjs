// Starting, ending and stopping, and the cost of one stream, for every side.
import { setTimeout as delay } from 'node:timers/promises';
import { now } from '../../tests/rig/tape.mjs';
import { median, printTable, rounded, spread, target } from '../support/figures.mjs';
import { SIDES } from '../support/sides.mjs';
import { residentMiB } from '../../tests/support/memory.mjs';
import { cpuPercent, node, onStage } from '../support/stage.mjs';

const TRIALS = 9;
const CLIP_SECONDS = 0.613;
const TRIAL_LIMIT_MS = 8000;
const WARM_UP_MS = 10_000;

async function trial(stage, name, scene, seconds) {
  const fromMs = now();
  const producer = stage.start(node('bench/programs/producer.mjs', name, scene, seconds));
  const limit = setTimeout(() => producer.kill('SIGKILL'), TRIAL_LIMIT_MS);
  await producer.ended;
  clearTimeout(limit);
  await delay(150);
  return { ...producer.said, ...stage.tape(fromMs) };
}

async function measureTimes(stage, name) {
  const seen = { start: [], lost: [], done: [], stop: [], error: [], failedStops: 0 };
  for (let i = 0; i < TRIALS; i++) {
    const { writeMs, doneMs, frames, runs } = await trial(stage, name, 'whole', CLIP_SECONDS);
    seen.bufferMs ??= (runs.at(-1)?.bufferFrames * 1000) / runs.at(-1)?.rate;
    seen.start.push(frames[0]?.ms - writeMs);
    seen.lost.push(Math.round(CLIP_SECONDS * 48000) - frames.length);
    seen.done.push(doneMs - frames.at(-1)?.ms);
  }
  for (let i = 0; i < TRIALS; i++) {
    const { stopMs, heard, frames } = await trial(stage, name, 'stop', 30);
    if (stopMs === undefined) seen.failedStops++;
    seen.stop.push(frames.at(-1)?.ms - stopMs);
    seen.error.push(Math.abs(heard - frames.length) / 48);
  }
  return seen;
}

async function measureCost(stage, name, daemon) {
  const producer = stage.start(node('bench/programs/producer.mjs', name, 'whole', 25));
  await producer.says('isOpen');
  await delay(WARM_UP_MS);
  const { pid } = daemon ?? producer;
  const cost = { cpu: await cpuPercent(pid, 5, 2000), mib: residentMiB(pid) };
  producer.kill('SIGKILL');
  if (name !== 'wavepipe') return cost;
  await delay(7000);
  return { ...cost, idle: await cpuPercent(pid, 5, 2000) };
}

async function forEachSide(names, measure) {
  const results = {};
  for (const name of names)
    results[name] = await onStage(
      async (stage) => measure(stage, name, await SIDES[name].serve?.(stage)),
      SIDES[name].rig,
    );
  return results;
}

const bars = (results, field) =>
  Object.entries(results).map(([name, seen]) => [name, median(seen[field])]);

export async function times(names) {
  const results = await forEachSide(names, measureTimes);
  printTable(
    `Starting, ending and stopping (${TRIALS} trials)`,
    [
      'Side',
      "Card's buffer, ms",
      'Write to sound, ms',
      'Frames lost',
      '"Done" after the last frame, ms',
      'Stop to silence, ms',
    ],
    Object.entries(results).map(([name, { bufferMs, start, lost, done, stop, failedStops }]) => [
      name,
      rounded(bufferMs),
      ...[start, lost, done].map(spread),
      `${spread(stop)}${failedStops ? `; ${failedStops} threw or crashed` : ''}`,
    ]),
  );
  const ours = results.wavepipe;
  const half = (name, field) => median(results[name]?.[field] ?? []) / 2;
  return {
    panels: [
      ['Write to first sound, ms', bars(results, 'start')],
      ['Stop to silence, ms', bars(results, 'stop')],
    ],
    targets: [
      target(
        "Write to sound, against half of speaker's",
        median(ours.start),
        'at most',
        half('speaker', 'start'),
        'ms',
      ),
      target(
        "Stop to silence, against half of audify's",
        median(ours.stop),
        'at most',
        half('audify, 5 ms blocks', 'stop'),
        'ms',
      ),
      target('Frames lost at the end, worst', Math.max(...ours.lost), 'at most', 0, ''),
      target("Error of a stop's position, worst", Math.max(...ours.error), 'at most', 2, 'ms'),
      target("'finish' after the last frame, worst", Math.max(...ours.done), 'at most', 25, 'ms'),
    ],
  };
}

export async function cost(names) {
  const results = await forEachSide(names, measureCost);
  printTable(
    'One stream: the daemon if there is one, and otherwise the program (5 windows of 2 s)',
    ['Side', 'CPU, % of a core', 'Memory, MiB'],
    Object.entries(results).map(([name, { cpu, mib }]) => [name, spread(cpu), rounded(mib)]),
  );
  const ours = results.wavepipe;
  const cpu = (name) => median(results[name]?.cpu ?? []);
  return {
    panels: [['CPU for one stream, % of a core', bars(results, 'cpu')]],
    targets: [
      target(
        "CPU for one stream, against audify's",
        cpu('wavepipe'),
        'at most',
        cpu('audify, 5 ms blocks'),
        '%',
      ),
      target(
        "CPU for one stream, against half of PulseAudio's",
        cpu('wavepipe'),
        'at most',
        cpu('pacat, 20 ms') / 2,
        '%',
      ),
      target('CPU when idle', median(ours.idle), 'at most', 0.1, '%'),
      target('Memory with one stream', ours.mib, 'at most', 80, 'MiB'),
    ],
  };
}
