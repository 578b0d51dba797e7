// Echo cancellation on recordings of real devices. WAVEPIPE_RECORDINGS names a folder of pairs:
// NAME_lpb.flac or .wav is what a device played, and NAME_mic is what its microphone heard meanwhile.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { play } from 'wavepipe';
import { levelDb } from '../../tests/rig/room.mjs';
import { now } from '../../tests/rig/tape.mjs';
import { keep, MONO, samplesOf, SENTENCES, speech } from '../../tests/support/echo.mjs';
import { printTable, target } from '../support/figures.mjs';
import { onStage } from '../support/stage.mjs';

const STEP_MS = 20;
const STEP_FRAMES = 48 * STEP_MS;
const TALK_AT_STEP = 3000 / STEP_MS;

const decode = (path) =>
  samplesOf(
    execFileSync('sox', ['-V1', '-D', path, ...'-t s16 -r 48000 -c 1 -'.split(' ')], {
      maxBuffer: Infinity,
    }),
  );

const levels = (samples) =>
  Array.from({ length: Math.floor(samples.length / STEP_FRAMES) }, (_, i) =>
    levelDb(samples.subarray(i * STEP_FRAMES, (i + 1) * STEP_FRAMES)),
  );

/** Plays one recording while the rig's microphone gives the other, and returns the cleaned audio. */
const replay = (played, heard) =>
  onStage(
    async (stage) => {
      await stage.startPlayer('--latency', '150');
      const player = await stage.connect();
      const clean = keep(player.record({ format: MONO, cancelEcho: true }));
      await delay(2000);
      const startAt = Date.now() + 500;
      stage.speak(heard, now() + 500);
      await play(played, { player, format: MONO, startAt });
      await player.close();
      return clean.between(startAt, startAt + heard.length / 48 - 200);
    },
    { mic: true, env: { DAC_RATE: '48000' } },
  );

/** The most milliseconds in any half second that are as loud as speech, and 10 dB above the noise. */
function worstLeakMs(heard, clean) {
  const noiseDb = levels(heard).sort((a, b) => a - b)[Math.floor(heard.length / STEP_FRAMES / 10)];
  const isLoud = levels(clean).map((db) => db > Math.max(noiseDb + 10, -45));
  return (
    STEP_MS *
    Math.max(...isLoud.map((_, i) => isLoud.slice(i, i + 500 / STEP_MS).filter(Boolean).length))
  );
}

/** The percentage of a talker's loud steps that lost over 10 dB. */
function cutPercent(voice, clean) {
  const [said, left] = [levels(voice), levels(clean).slice(TALK_AT_STEP)];
  const losses = said.flatMap((db, i) => (db > Math.max(...said) - 20 ? [db - left[i]] : []));
  return (100 * losses.filter((loss) => loss > 10).length) / losses.length;
}

export async function realEcho() {
  const folder = process.env.WAVEPIPE_RECORDINGS;
  if (!folder) console.log('\nSKIPPED: the echo of real devices needs WAVEPIPE_RECORDINGS.');
  const names = folder ? readdirSync(folder).filter((name) => name.includes('_mic.')) : [];
  const voice = (await speech(SENTENCES[3], '-v', 'en+f3')).map((sample) => sample / 2);
  const [rows, targets] = [[], []];
  for (const name of names) {
    const [heard, played] = [name, name.replace('_mic.', '_lpb.')].map((file) =>
      decode(join(folder, file)),
    );
    const withTalker = heard.map((sample, i) =>
      Math.max(Math.min(sample + (voice[i - TALK_AT_STEP * STEP_FRAMES] ?? 0), 32767), -32768),
    );
    const [alone, both] = await Promise.all([replay(played, heard), replay(played, withTalker)]);
    const [device, leakMs] = [name.split('_mic.')[0], worstLeakMs(heard, alone)];
    rows.push([device, leakMs, Math.round(cutPercent(voice, both))]);
    targets.push(target(`${device}: loud echo in half a second`, leakMs, 'at most', 200, 'ms'));
  }
  if (folder)
    printTable(
      'Echo of real devices',
      [
        'Device',
        'Loud echo in the worst half second, ms',
        "A talker's loud frames that lose over 10 dB, %",
      ],
      rows,
    );
  return { targets };
}
