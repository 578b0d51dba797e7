// From starting a one-line program to its first sample on the card, beside the quickest peer.
import { mkdirSync, symlinkSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { wavHeader } from 'wavepipe/pcm';
import { SETUPS } from '../../tests/rig/rig.mjs';
import { countingSignal, now } from '../../tests/rig/tape.mjs';
import { median, printTable, rounded, spread, target } from '../support/figures.mjs';
import { PEERS_HOME } from '../support/peers.mjs';
import { BARE_PLAYER, FORMAT } from '../support/sides.mjs';
import { inProject, onStage } from '../support/stage.mjs';

const RUNS = 25;
const PLAY = "import { play } from 'wavepipe'; await play('a.wav');";

/**
 * Each has a program or a command. The first is the peer, and `goal` is a ratio to its time. A floor
 * is the smallest program that starts the same processes and threads, with none of wavepipe's code.
 */
const LAUNCHES = [
  {
    name: '@audio/speaker',
    program: `import open from '@audio/speaker'; import { readFileSync } from 'node:fs';
      const write = await open({ sampleRate: 48000, channels: 2, bitDepth: 16 });
      write(readFileSync('a.wav').subarray(44), () => write.flush(() => write.close()));`,
  },
  { name: '`play()` with no player running', program: PLAY, goal: 1.8 },
  {
    name: '`openPlayer()`, then `play()`',
    program: `import { openPlayer, play } from 'wavepipe';
      const player = await openPlayer(); await play('a.wav', { player }); await player.close();`,
    goal: 1.4,
  },
  { name: '`play()` with a player running', program: PLAY, hasPlayer: true, goal: 0.9 },
  {
    name: '`wavepipe play` with a player running',
    command: [inProject('dist/wavepipe.cjs'), 'play', 'a.wav'],
    hasPlayer: true,
    goal: 0.8,
  },
  {
    name: 'Floor with no player running',
    program: `import { spawn } from 'node:child_process';
      spawn(process.execPath, [${JSON.stringify(BARE_PLAYER)}], { stdio: 'ignore' });`,
    needsServer: true,
  },
  {
    name: 'Floor for `openPlayer()`',
    program: `import ${JSON.stringify(BARE_PLAYER)};`,
    needsServer: true,
  },
  {
    name: 'Floor with a player running',
    program: `import { readFileSync } from 'node:fs'; import { connect } from 'node:net';
      connect(process.env.WAVEPIPE_NAME).end(readFileSync('a.wav')); setTimeout(() => {}, 400);`,
    hasPlayer: true,
  },
];

const shuffled = (items) =>
  Array.from(items, (item) => [Math.random(), item])
    .toSorted(([a], [b]) => a - b)
    .map(([, item]) => item);

async function quitPlayer(stage) {
  const player = await stage.connect().catch(() => {});
  await player?.quit();
}

async function timeLaunch(stage, { program, command, hasPlayer }) {
  const measured = [process.execPath, ...(command ?? [stage.write('program.mjs', program)])];
  // An earlier `play()` has started the running player, as when notifications follow each other.
  if (hasPlayer) {
    await stage.run([process.execPath, stage.write('earlier.mjs', PLAY)]);
    await stage.run(measured);
  }
  await delay(300 + 50 * Math.random());
  const fromMs = now();
  await stage.run(measured);
  const toMs = now();
  await quitPlayer(stage);
  await delay(100);
  const { frames } = stage.tape(fromMs);
  return { soundMs: frames[0].ms - fromMs, exitMs: toMs - frames.at(-1).ms };
}

async function measure(stage, launches) {
  mkdirSync(stage.path('node_modules'));
  symlinkSync(inProject(''), stage.path('node_modules/wavepipe'));
  symlinkSync(`${PEERS_HOME}/node_modules/@audio`, stage.path('node_modules/@audio'));
  stage.write('a.wav', Buffer.concat([wavHeader(FORMAT, 4 * 14_400), countingSignal(14_400)]));
  const runs = launches.map(() => []);
  // The sides take turns, so that the machine's noise is the same for all. Their order is random,
  // since how often PipeWire needs one more cycle to start depends on the program that ran before.
  for (let i = 0; i < RUNS; i++)
    for (const side of shuffled(launches.keys()))
      runs[side].push(await timeLaunch(stage, launches[side]));
  return runs.map((each) => ({
    sound: each.map((run) => run.soundMs),
    exit: each.map((run) => run.exitMs),
  }));
}

export async function launch(_, setups) {
  const targets = [];
  for (const setup of setups) {
    const { title, server } = SETUPS[setup];
    const launches = LAUNCHES.filter(({ needsServer }) => server || !needsServer);
    const results = await onStage((stage) => measure(stage, launches), { setup });
    const ratios = results.map(({ sound }) => median(sound) / median(results[0].sound));
    printTable(
      `${title}: launch (${RUNS} runs)`,
      ['Program', 'Start to first sound, ms', 'Against the peer', 'Last frame to exit, ms'],
      launches.map(({ name }, i) => [
        name,
        spread(results[i].sound),
        `${rounded(ratios[i])} ×`,
        spread(results[i].exit),
      ]),
    );
    launches.forEach(({ name, goal }, i) => {
      if (goal && setup === 'pipewire')
        targets.push(target(`${title}: ${name}`, ratios[i], 'at most', goal, '×'));
    });
  }
  return { targets };
}
