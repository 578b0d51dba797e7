// The delay, the times and the losses of a recording, beside the peers; and what it costs the player.
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { SETUPS } from '../../tests/rig/rig.mjs';
import { judgeCapture, startCounting } from '../../tests/support/capture-verdicts.mjs';
import { judgeScenes, WHOLE_FRAMES } from '../../tests/support/playback-verdicts.mjs';
import { median, printTable, spread, target } from '../support/figures.mjs';
import { FORMAT } from '../support/sides.mjs';
import { cpuPercent, node, onStage } from '../support/stage.mjs';

const SECONDS = 4;

async function listen(stage, name) {
  if (name === 'wavepipe') await stage.startPlayer();
  const errorOf = startCounting(stage, 30);
  const listener = stage.start(node('bench/programs/listener.mjs', name, SECONDS));
  await Promise.race([listener.ended, delay(3000 * SECONDS, undefined, { ref: false })]);
  const path = stage.path('heard.json');
  const text = existsSync(path) && readFileSync(path, 'utf8');
  if (!text || text.includes('"marks":[]')) return undefined;
  const { samples, marks, timeErrorsMs, delaysMs } = judgeCapture(text, errorOf);
  // A peer may resample, so a loss is found by how far the count has moved against the frames.
  const lead = (from) =>
    median(Array.from({ length: 2000 }, (_, i) => (samples[from + i] - from - i + 3e8) % 30_000));
  const lost = (lead(samples.length - 2000) - lead(marks[0].frame) + 30_010) % 30_000;
  return { delaysMs, timeErrorsMs, lost: lost < 20 ? 0 : lost - 10 };
}

/** A player's CPU with one stream or one recording, and its playback while it records or not. */
async function weigh(stage, what) {
  const { pid } = await stage.startPlayer();
  const player = await stage.connect();
  if (what === 'recording') player.record({ format: FORMAT }).resume();
  else player.createStream({ format: FORMAT }).end(Buffer.alloc(20 * 192_000, 1));
  await delay(3000);
  const cpu = await cpuPercent(pid, 5, 2000);
  await player.close();
  return cpu;
}

async function playWhile(stage, isRecording) {
  await stage.startPlayer();
  const player = await stage.connect();
  if (isRecording) player.record({ format: FORMAT }).resume();
  const scenes = ['blip', ...Array.from({ length: 3 }, () => ['whole', 'stop']).flat()];
  const options = JSON.stringify({ restMs: 120 });
  const program = stage.start(node('tests/programs/playback.mjs', 'connect', options, ...scenes));
  let stdout = '';
  program.stdout.on('data', (chunk) => (stdout += chunk));
  await program.ended;
  const { underruns } = (await player.status()).device;
  await player.close();
  const verdicts = judgeScenes(stdout, stage.audible);
  const of = (scene, pick) => verdicts.filter((seen) => seen.scene === scene).map(pick);
  return [
    spread(of('whole', (seen) => seen.toSoundMs)),
    spread(of('stop', (seen) => seen.toSilenceMs)),
    Math.max(...of('whole', (seen) => Math.abs(WHOLE_FRAMES - seen.heard) + seen.wrong)),
    underruns,
  ];
}

export async function recording(_, setups) {
  const [rows, targets] = [[], []];
  for (const setup of setups) {
    const { title, server } = SETUPS[setup];
    for (const name of ['wavepipe', 'decibri', ...(server ? ['parec'] : ['naudiodon', 'audify'])]) {
      const seen = await onStage((stage) => listen(stage, name), {
        setup,
        mic: true,
        env: { DAC_RATE: '48000' },
      });
      const errors = name === 'wavepipe' ? seen.timeErrorsMs : [];
      rows.push([
        title,
        name,
        ...(seen ? [spread(seen.delaysMs), spread(errors), seen.lost] : ['fails', '–', '–']),
      ]);
      if (name !== 'wavepipe') continue;
      targets.push(
        target(`${title}: frames lost by a blocked reader`, seen.lost, 'at most', 0, ''),
      );
      if (server) continue;
      targets.push(
        target('Microphone to reader', median(seen.delaysMs), 'at most', 25, 'ms'),
        target('Error of timeOf, worst', Math.max(...errors.map(Math.abs)), 'at most', 3, 'ms'),
      );
    }
  }
  printTable(
    `Recording (the first frame of each chunk, for ${SECONDS} s)`,
    [
      'Set-up',
      'Side',
      'Microphone to reader, ms',
      'Error of `timeOf`, ms',
      'Frames lost in a 500 ms stall',
    ],
    rows,
  );

  const kinds = ['stream', 'recording'];
  const cpu = [];
  for (const kind of kinds) cpu.push(await onStage((stage) => weigh(stage, kind), { mic: true }));
  const played = [];
  for (const isRecording of [false, true])
    played.push(await onStage((stage) => playWhile(stage, isRecording), { mic: true }));
  printTable(
    "The player's CPU on the ideal card (5 windows of 2 s)",
    ['With one', '% of a core'],
    kinds.map((kind, i) => [kind, spread(cpu[i])]),
  );
  printTable(
    'Playback on the ideal card (3 trials)',
    ['While', 'Write to sound, ms', 'Stop to silence, ms', 'Frames spoilt', 'Underruns'],
    ['nobody records', 'somebody records'].map((title, i) => [title, ...played[i]]),
  );
  targets.push(
    target("A recording's CPU, against a stream's", median(cpu[1]), 'at most', median(cpu[0]), '%'),
  );
  return { targets };
}
