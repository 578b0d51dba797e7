// A minute of sound on a crowded machine. All sides play at once, each on a card of its own.
import { setTimeout as delay } from 'node:timers/promises';
import { judge } from '../../tests/rig/tape.mjs';
import { printTable, rounded, target } from '../support/figures.mjs';
import { SIDES } from '../support/sides.mjs';
import { node, Stage } from '../support/stage.mjs';

const SECONDS = 60;

export async function gaps(names) {
  const stages = await Promise.all(names.map((name) => Stage.open(SIDES[name].rig)));
  for (const [i, name] of names.entries()) await SIDES[name].serve?.(stages[i]);
  const producers = names.map((name, i) =>
    stages[i].start(node('bench/programs/producer.mjs', name, 'stalls', SECONDS)),
  );
  const loops = stages[0].startBusyLoops(4);
  await Promise.race([
    Promise.all(producers.map((producer) => producer.ended)),
    delay(1500 * SECONDS, undefined, { ref: false }),
  ]);
  for (const child of [...loops, ...producers]) child.kill('SIGKILL');
  await delay(500);

  const results = names.map((name, i) => ({ name, ...judge(stages[i].tape().frames) }));
  for (const stage of stages) stage.clear();
  printTable(
    `${SECONDS} s with a 500 ms stall in the producer every 3 s, beside four busy loops`,
    ['Side', 'Gaps', 'Silence, ms', 'Frames missing'],
    results.map(({ name, gaps, gapMs, heard }) => [
      name,
      gaps,
      rounded(gapMs),
      SECONDS * 48000 - heard,
    ]),
  );
  return { targets: [target('Gaps under stalls and load', results[0].gaps, 'at most', 0, '')] };
}
