// Half a minute of sound on a crowded machine. All sides play at once, each on a card of its own.
import { setTimeout as delay } from 'node:timers/promises';
import { SETUPS } from '../../tests/rig/rig.mjs';
import { judge } from '../../tests/rig/tape.mjs';
import { printTable, rounded, target } from '../support/figures.mjs';
import { SIDES, sidesOn, startProducer } from '../support/sides.mjs';
import { onStages } from '../support/stage.mjs';

const SECONDS = 30;

async function play(stage, name) {
  await SIDES[name].serve?.(stage);
  const producer = startProducer(stage, name, 'stalls', SECONDS);
  await producer.says('isOpen');
  if (name === 'wavepipe') stage.startBusyLoops(4);
  await Promise.race([producer.ended, delay(1500 * SECONDS, undefined, { ref: false })]);
  producer.kill('SIGKILL');
  await delay(500);
  return { name, ...judge(stage.audible) };
}

export async function gaps(names, setups) {
  const targets = [];
  for (const setup of setups) {
    const { title } = SETUPS[setup];
    const results = await onStages(sidesOn(setup, names), play, { setup });
    printTable(
      `${title}: ${SECONDS} s with a 500 ms stall in the producer every 3 s, beside four busy loops`,
      ['Side', 'Gaps', 'Silence, ms', 'Frames missing'],
      results.map(({ name, gaps, gapMs, heard }) => [
        name,
        gaps,
        rounded(gapMs),
        SECONDS * 48000 - heard,
      ]),
    );
    targets.push(target(`${title}: gaps under load`, results[0].gaps, 'at most', 0, ''));
  }
  return { targets };
}
