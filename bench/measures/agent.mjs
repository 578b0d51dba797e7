// How soon the voice agent of examples/ gives way to somebody who talks over it.
import { setTimeout as delay } from 'node:timers/promises';
import { SETUPS } from '../../tests/rig/rig.mjs';
import { now } from '../../tests/rig/tape.mjs';
import { ROOMS, SENTENCES, speech } from '../../tests/support/echo.mjs';
import { printTable, spread, target } from '../support/figures.mjs';
import { node, onStage } from '../support/stage.mjs';

const SEEDS = [1, 2, 3];
const INTO_SENTENCE_MS = 1000;

async function interrupt(stage, voice) {
  await stage.startPlayer();
  const player = await stage.connect();
  const agent = stage.start(node('examples/voice-agent/main.mjs'));
  const printed = (start) =>
    new Promise((resolve) => {
      agent.stdout.on('data', (text) => String(text).includes(start) && resolve(now()));
      void agent.ended.then(() => resolve(NaN));
    });
  await printed('You heard');
  await delay(INTO_SENTENCE_MS);
  const talkMs = now() + 50;
  const lowered = printed('Is somebody talking?');
  stage.speak(voice, talkMs);

  // The agent prints its last line only after it has worked out the words, so the player is asked.
  const speaks = async () => (await player.status()).streams.some(({ name }) => name === 'speech');
  while (await speaks()) await delay(5);
  const stops = now() - talkMs;
  await player.close();
  return { lowers: (await lowered) - talkMs, stops };
}

export async function agent(_, setups) {
  const voice = await speech(SENTENCES[3], '-v', 'en+f3');
  const [rows, targets] = [[], []];
  for (const setup of setups) {
    const { title } = SETUPS[setup];
    const runs = [];
    for (const seed of SEEDS) {
      const env = { ...ROOMS.plain, ROOM_SEED: String(seed) };
      runs.push(await onStage((stage) => interrupt(stage, voice), { setup, mic: true, env }));
    }
    const [lowers, stops] = ['lowers', 'stops'].map((field) => runs.map((run) => run[field]));
    rows.push([title, spread(lowers), spread(stops)]);
    targets.push(
      target(`${title}: the agent stops, worst`, Math.max(...stops), 'at most', 500, 'ms'),
    );
  }
  printTable(
    `The voice agent, in ms from a talker's start (${SEEDS.length} rooms)`,
    ['Set-up', 'It lowers its voice', 'It has stopped'],
    rows,
  );
  return { targets };
}
