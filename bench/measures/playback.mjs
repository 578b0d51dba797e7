// Starting, ending and stopping, and the cost of one stream, for every side on a desktop and on the ideal card.
import { setTimeout as delay } from 'node:timers/promises';
import { wavHeader } from 'wavepipe/pcm';
import { SETUPS } from '../../tests/rig/rig.mjs';
import { countingSignal, judge, now } from '../../tests/rig/tape.mjs';
import { residentMiB } from '../../tests/support/memory.mjs';
import { median, printTable, rounded, spread, target } from '../support/figures.mjs';
import { BARE_PLAYER, FORMAT, SIDES, sidesOn, startProducer } from '../support/sides.mjs';
import { cpuPercent, onStage, onStages } from '../support/stage.mjs';

const TRIALS = 5;
const COST_RUNS = 3;
const CLIP_SECONDS = 0.613;
const TRIAL_LIMIT_MS = 5000;
const FLOOR = 'Floor: a Worker that only writes to libpulse';

async function trial(stage, name, scene, seconds) {
  const fromMs = now();
  const producer = startProducer(stage, name, scene, seconds);
  const limit = setTimeout(() => producer.kill('SIGKILL'), TRIAL_LIMIT_MS);
  await producer.ended;
  clearTimeout(limit);
  await delay(200);
  return { ...producer.said, ...stage.tape(fromMs) };
}

async function measureTimes(stage, name) {
  await SIDES[name].serve?.(stage);
  const seen = {
    start: [],
    lost: [],
    wrong: [],
    done: [],
    stop: [],
    error: [],
    failedEnds: 0,
    failedStops: 0,
  };
  for (let i = 0; i < TRIALS; i++) {
    const { writeMs, doneMs, frames } = await trial(stage, name, 'whole', CLIP_SECONDS);
    if (doneMs === undefined) seen.failedEnds++;
    seen.wrong.push(judge(frames).wrong);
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

function startBarePlayer(stage, seconds) {
  const pcm = countingSignal(seconds * FORMAT.rate);
  stage.write('a.wav', Buffer.concat([wavHeader(FORMAT, pcm.length), pcm]));
  return stage.start([process.execPath, BARE_PLAYER]);
}

/** Of the program, and of its player if that is apart. */
async function measureCost(stage, name, isLong) {
  const daemon = await SIDES[name]?.serve?.(stage);
  const seconds = isLong ? 62 : 12;
  const producer =
    name === FLOOR ? startBarePlayer(stage, seconds) : startProducer(stage, name, 'whole', seconds);
  await producer.says('isOpen');
  const pids = [producer.pid, daemon?.pid].filter(Boolean);
  const shares = await Promise.all(pids.map((pid) => cpuPercent(pid, isLong ? 6 : 1, 10_000)));
  const sum = (values) => values.reduce((a, b) => a + b);
  const [cpu, laterCpu] = [0, 5].map((window) => sum(shares.map((each) => each[window])));
  return { cpu, laterCpu, playerCpu: shares[1]?.[0], mib: sum(pids.map(residentMiB)) };
}

const isOurs = (name) => name.startsWith('wavepipe');

/** A target of being ahead of the best of the peers. */
function lead(title, results, field, unit) {
  const peers = results.filter(({ name }) => !isOurs(name)).map((seen) => median(seen[field]));
  const best = Math.min(...peers.filter(Number.isFinite));
  return target(
    `${title}, against the best peer's`,
    median(results[0][field]),
    'at most',
    best,
    unit,
  );
}

const withFailures = (values, failed) =>
  `${spread(values)}${failed ? `; ${failed} threw, crashed or hung` : ''}`;

const bars = (results, field) => results.map((seen) => [seen.name, median(seen[field])]);

export async function times(names, setups) {
  const [panels, targets] = [[], []];
  for (const setup of setups) {
    const { title } = SETUPS[setup];
    const results = [];
    for (const name of sidesOn(setup, names))
      results.push({ name, ...(await onStage((stage) => measureTimes(stage, name), { setup })) });
    printTable(
      `${title}: starting, ending and stopping, in ms (${TRIALS} trials)`,
      [
        'Side',
        'Write to first sound, median',
        'The same, worst run',
        'Frames lost',
        'Out of order',
        '"Done" after the last frame',
        'Stop to silence',
        "Error of a stop's position",
      ],
      results.map(({ name, start, lost, wrong, done, stop, error, failedEnds, failedStops }) => [
        name,
        spread([median(start)]),
        start.every(Number.isFinite) ? rounded(Math.max(...start)) : 'no sound',
        ...[lost, wrong].map(spread),
        withFailures(done, failedEnds),
        withFailures(stop, failedStops),
        spread(error),
      ]),
    );
    const lost = results.filter(({ name }) => isOurs(name)).flatMap((seen) => seen.lost);
    targets.push(target(`${title}: frames lost, worst`, Math.max(...lost), 'at most', 0, ''));
    if (setup === 'ideal') continue;
    targets.push(
      lead(`${title}: write to sound`, results, 'start', 'ms'),
      lead(`${title}: stop to silence`, results, 'stop', 'ms'),
    );
    if (setup === 'pipewire')
      panels.push(
        ['Write to first sound, ms', bars(results, 'start')],
        ['Stop to silence, ms', bars(results, 'stop')],
      );
  }
  return { panels, targets };
}

export async function cost(names, setups) {
  const [panels, targets] = [[], []];
  for (const setup of setups) {
    const { title, server } = SETUPS[setup];
    const sides = [...sidesOn(setup, names), ...(server ? [FLOOR] : [])];
    const runs = [];
    const measure = (stage, name) => measureCost(stage, name, setup === 'pipewire');
    for (let i = 0; i < COST_RUNS; i++) runs.push(await onStages(sides, measure, { setup }));
    const results = sides.map((name, i) => {
      const of = (field) => runs.map((run) => run[i][field]);
      return {
        name,
        cpu: of('cpu'),
        laterCpu: of('laterCpu'),
        playerCpu: of('playerCpu'),
        mib: of('mib'),
      };
    });
    printTable(
      `${title}: the cost of one stream (${COST_RUNS} runs)`,
      [
        'Side',
        'CPU in the first 10 s, %',
        "Of that, the player's",
        'CPU after 50 s, %',
        'Memory, MiB',
      ],
      results.map(({ name, cpu, playerCpu, laterCpu, mib }) => [
        name,
        spread(cpu),
        spread(playerCpu),
        spread(laterCpu),
        rounded(median(mib)),
      ]),
    );
    const [audify, shared] = [/^audify, 5/, /shared/].map((pattern) =>
      results.find(({ name }) => pattern.test(name)),
    );
    if (audify && shared) {
      const worst = Math.max(...shared.playerCpu.map((cpu, run) => cpu / audify.cpu[run]));
      targets.push(target("A player's CPU over audify's at 5 ms, worst", worst, 'at most', 1, ''));
    }
    const decibri = results.find(({ name }) => name === 'decibri');
    if (decibri && setup === 'pipewire') {
      const ratio = (field) => median(results[0][field]) / median(decibri[field]);
      targets.push(
        target("CPU in the first 10 s, against decibri's", ratio('cpu'), 'at most', 1.5, '×'),
        target("CPU after 50 s, against decibri's", ratio('laterCpu'), 'at most', 1, '×'),
      );
    }
    const packages = results.filter(({ name }) => name !== FLOOR);
    if (setup === 'pipewire') panels.push(['CPU, % of a core', bars(packages, 'cpu')]);
  }
  return { panels, targets };
}
