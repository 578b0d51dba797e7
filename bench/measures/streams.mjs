// The cost of many resampled streams.
import { setTimeout as delay } from 'node:timers/promises';
import { connect } from 'wavepipe';
import { median, printTable, rounded, spread, target } from '../support/figures.mjs';
import { residentMiB } from '../../tests/support/memory.mjs';
import { cpuPercent, node, onStage } from '../support/stage.mjs';

const COUNTS = [25, 64, 128, 256];

async function measure(stage, count) {
  const { pid } = await stage.startPlayer();
  stage.start(node('bench/programs/crowd.mjs', count));
  await delay(5000);
  const cpu = await cpuPercent(pid, 5, 2000);
  const player = await connect({ name: stage.socket, spawn: false });
  const { device, streams } = await player.status();
  await player.close();
  const playing = streams.filter(
    ({ state, underruns }) => state === 'playing' && !underruns,
  ).length;
  if (playing !== count) throw new Error(`Only ${playing} of ${count} streams played unbroken.`);
  return { count, cpu, underruns: device.underruns, mib: residentMiB(pid) };
}

export async function streams() {
  const results = [];
  for (const count of COUNTS) results.push(await onStage((stage) => measure(stage, count)));
  const each = ({ cpu, count }) => median(cpu) / count;
  printTable(
    'Streams of 24 kHz mono, resampled and mixed, all started at once (5 windows of 2 s)',
    ['Streams', 'CPU, % of a core', 'For each stream', 'Device underruns', 'Memory, MiB'],
    results.map((row) => [
      row.count,
      spread(row.cpu),
      rounded(each(row)),
      row.underruns,
      rounded(row.mib),
    ]),
  );
  const most = results.at(-1);
  return {
    targets: [
      target('256 streams: device underruns', most.underruns, 'at most', 0, ''),
      target('256 streams: CPU', median(most.cpu), 'at most', 50, '%'),
      target(
        'CPU for each of 256 streams, against each of 25',
        each(most),
        'at most',
        each(results[0]),
        '%',
      ),
    ],
  };
}
