// The position, the start and the stop of wavepipe on each set-up of the rig.
import { existsSync } from 'node:fs';
import { SETUPS } from '../../tests/rig/rig.mjs';
import { BLIP_FRAMES, judgeScenes, WHOLE_FRAMES } from '../../tests/support/playback-verdicts.mjs';
import { median, printTable, rounded, spread, target } from '../support/figures.mjs';
import { node, onStage } from '../support/stage.mjs';

const TRIALS = 5;
/** A fault that strikes one first sound in four shows in this many, 99 times in 100. */
const NEW_PLAYERS = 16;

/** In ms: the error of the position, write to sound, and stop to silence. */
const GOALS = {
  ideal: [2, 5, 10],
  stepping: [3, 5, 50],
  dmix: [5, 5, 80],
  pulseaudio: [3, 30, 35],
  'slow-pulseaudio': [8, 180, 200],
  pipewire: [24, 50, 60],
  'pipewire-1.4': [24, 50, 60],
  macos: [8, 40, 70],
  'slow-macos': [8, 40, 70],
};

async function act(stage, way, scenes) {
  const options = JSON.stringify({ restMs: 120 });
  const program = stage.start(node('tests/programs/playback.mjs', way, options, ...scenes));
  let stdout = '';
  program.stdout.on('data', (chunk) => (stdout += chunk));
  if ((await program.ended) !== 0) throw new Error(`The scenes failed on ${stage.setup.title}.`);
  return stdout;
}

async function measureSetup(stage) {
  let firsts = '';
  for (let i = 0; i < NEW_PLAYERS; i++) firsts += await act(stage, 'openPlayer', ['firstBlip']);
  const first = judgeScenes(firsts, stage.audible);

  await stage.startPlayer();
  // The first sound opens the device, and is left out.
  const scenes = ['blip', ...Array.from({ length: TRIALS }, () => ['whole', 'stop']).flat()];
  const verdicts = judgeScenes(await act(stage, 'connect', scenes), stage.audible);
  const of = (scene, pick) => verdicts.filter((seen) => seen.scene === scene).map(pick);
  const { delayMs = 0 } = stage.setup;
  return {
    // A sound that never came has no time, and must not drop out of the worst.
    first: first.map((seen) => (seen.heard > 0 ? seen.toSoundMs - delayMs : Infinity)),
    early: Math.max(...of('whole', (seen) => seen.earlyMs)),
    error: Math.max(
      ...of('whole', (seen) => Math.max(seen.earlyMs, seen.lateMs)),
      ...of('stop', (seen) => Math.abs(seen.positionErrorMs)),
    ),
    start: of('whole', (seen) => seen.toSoundMs - delayMs),
    stop: of('stop', (seen) => seen.toSilenceMs - delayMs),
    finish: of('whole', (seen) => seen.finishAfterMs),
    spoilt: Math.max(
      ...of('whole', (seen) => Math.abs(WHOLE_FRAMES - seen.heard) + seen.wrong),
      ...first.map((seen) => Math.abs(BLIP_FRAMES - seen.heard) + seen.wrong),
    ),
  };
}

export async function devices(_sides, _setups, pattern) {
  const [rows, targets] = [[], []];
  for (const [setup, goals] of Object.entries(GOALS)) {
    if (!setup.match(pattern)) continue;
    const { title, env } = SETUPS[setup];
    if (env?.PIPEWIRE_ROOT && !existsSync(env.PIPEWIRE_ROOT)) {
      console.log(`\nSKIPPED: ${title} needs tests/rig/fetch-pipewire.`);
      continue;
    }
    const { first, early, error, start, stop, finish, spoilt } = await onStage(measureSetup, {
      setup,
    });
    rows.push([
      title,
      rounded(error),
      rounded(early),
      rounded(median(first)),
      rounded(Math.max(...first)),
      ...[start, stop, finish].map(spread),
      spoilt,
    ]);
    const worst = { position: error, start: Math.max(...start), stop: Math.max(...stop) };
    for (const [i, [name, value]] of Object.entries(worst).entries())
      targets.push(target(`${title}: ${name}, worst`, value, 'at most', goals[i], 'ms'));
  }
  printTable(
    `wavepipe on each set-up, in ms (${TRIALS} trials). The macOS model's own delay is left out of the start and the stop`,
    [
      'Set-up',
      'Position, worst error',
      'Most early',
      `First sound of ${NEW_PLAYERS} new players, median`,
      'First sound, worst',
      'Write to sound',
      'Stop to silence',
      "'finish' after the last frame",
      'Frames lost or repeated',
    ],
    rows,
  );
  return { targets };
}
