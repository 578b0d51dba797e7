// `node decibri-agent.mjs`: says the sentences through decibri and records with its canceller, in the
// way that suits it best: each sentence written at once, and the reference paced by the clock.
import { setTimeout as delay } from 'node:timers/promises';
import { levelDb } from '../../tests/rig/room.mjs';
import { now } from '../../tests/rig/tape.mjs';
import { samplesOf, SENTENCES, speech } from '../../tests/support/echo.mjs';
import { requirePeer } from '../support/peers.mjs';

const { Microphone, Speaker } = requirePeer('decibri');
const format = { sampleRate: 48000, channels: 1 };
const PAUSE_FRAMES = 28_800;
const said = await Promise.all(SENTENCES.map((sentence) => speech(sentence)));
const pause = Buffer.alloc(2 * PAUSE_FRAMES);
const whole = Buffer.concat(said.flatMap((samples) => [Buffer.from(samples.buffer), pause]));

function listen(options) {
  const mic = new Microphone({ sampleRate: 16000, framesPerBuffer: 160, ...options });
  const chunks = [];
  mic.on('data', (chunk) => chunks.push({ ms: now(), chunk: Buffer.from(chunk) }));
  const level = (fromMs, toMs) => {
    const within = chunks.filter(({ ms }) => ms >= fromMs && ms < toMs);
    return levelDb(samplesOf(Buffer.concat(within.map(({ chunk }) => chunk))));
  };
  return { mic, level };
}

const [plain, clean] = [listen({}), listen({ aec: { model: 'tau', referenceSampleRate: 48000 } })];
const speaker = new Speaker(format);
await delay(1000);
const startMs = now();
speaker.writeAsync(whole).catch(() => {});
for (let at = 0; at < whole.length; await delay(5)) {
  const due = Math.min(2 * Math.round((now() - startMs) * 48), whole.length);
  clean.mic.pushAecReference(whole.subarray(at, due));
  at = due;
}

const firstEndMs = startMs + (said[0].length + PAUSE_FRAMES) / 48;
const down = (...span) => plain.level(...span) - clean.level(...span);
console.log(JSON.stringify({ first: down(startMs, firstEndMs), later: down(firstEndMs, now()) }));
process.kill(process.pid, 'SIGKILL');
