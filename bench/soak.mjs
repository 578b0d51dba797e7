// `npm run soak [-- SECONDS [LATENCY_MS [SETUP]]]`: a counting signal plays for 20 minutes and another is
// recorded, while other clients come, flush, seek, change speed, record, stall and are killed. Every
// frame is checked, and what the player holds must stay flat.
import { createReadStream, readdirSync, readFileSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { countingVoice } from '../tests/rig/room.mjs';
import { countingSignal, now } from '../tests/rig/tape.mjs';
import { median, printTable, rounded } from './support/figures.mjs';
import { FORMAT } from './support/sides.mjs';
import { residentMiB } from '../tests/support/memory.mjs';
import { node, Stage } from './support/stage.mjs';

const [seconds = 1200, latencyMs = 0] = process.argv.slice(2, 4).map(Number);
const setup = process.argv[4] ?? 'pulseaudio';
/** The visitors stay away for the last part, in which the audio thread's garbage is measured. */
const QUIET_SHARE = 0.2;
/** V8 boxes numbers until it has compiled a function, which takes a run of about this length. */
const COMPILED_SECONDS = 600;
const LAP = countingSignal(30_000, 0);
const laps = Math.ceil((seconds * FORMAT.rate) / 30_000);

setTimeout(
  () => {
    throw new Error('The soak did not end.');
  },
  1000 * (seconds + 90),
);

const stage = await Stage.open({ setup, mic: true });
const daemon = stage.start(node('bench/programs/soak-player.mjs', latencyMs));
await daemon.says('isReady');
const player = await stage.connect();
const stream = player.createStream({ format: FORMAT });
const played = pipeline(Array(laps).fill(LAP), stream);
const progress = () => stream.position.frames / (laps * 30_000);

// A lap takes 625 ms, so each new minute of the talker's counts on from the last.
const [voice, voiceStartMs] = [countingVoice(96 * 30_000), Math.round(now())];
const talk = () =>
  stage.speak(voice, voiceStartMs + 625 * Math.floor((now() - voiceStartMs) / 625));
talk();
setInterval(talk, 20_000);
const mic = player.record({ format: { ...FORMAT, channels: 1 }, name: 'soak' });
const recorded = { frames: 0, wrong: 0, last: 0 };
const seenAt = () => `At ${((now() - voiceStartMs) / 1000).toFixed(2)} s`;
mic.on('overrun', (loss) => console.log(`${seenAt()} it was told of a loss:`, loss));
mic.on('data', (chunk) => {
  for (const sample of new Int16Array(chunk.buffer)) {
    if (recorded.frames++ > 0 && sample !== (recorded.last % 30_000) + 1 && ++recorded.wrong < 10)
      console.log(`${seenAt()} the recording went from ${recorded.last} to ${sample}.`);
    recorded.last = sample;
  }
});

let visits = 0;
async function keepVisiting() {
  while (progress() < 1 - QUIET_SHARE) {
    const visitor = stage.start(node('bench/programs/visitor.mjs', ++visits));
    await delay(300 + ((visits * 7919) % 3000));
    visitor.kill('SIGKILL');
    const end = await visitor.ended;
    if (end !== 'SIGKILL') throw new Error(`A visitor failed by itself, with ${end}.`);
  }
}

function holdings() {
  const count = (name) => readdirSync(`/proc/${daemon.pid}/${name}`).length;
  return { mib: residentMiB(daemon.pid), descriptors: count('fd'), threads: count('task') };
}

function heapBytes() {
  delete daemon.said.heapBytes;
  daemon.stdin.write('\n');
  return daemon.says('heapBytes');
}

/** Reads the tape as a stream, since it is too long to hold. A server begins it with silence. */
async function judgeTape(width) {
  const tally = { heard: 0, wrong: 0 };
  const unit = 2 ** (8 * width - 16);
  for await (const bytes of createReadStream(stage.path('tape.raw'))) {
    for (let at = 0; at < bytes.length && tally.heard < laps * 30_000; at += 2 * width) {
      const sample = bytes.readIntLE(at, width);
      if (sample === 0 && tally.heard === 0) continue;
      if (sample !== ((tally.heard++ % 30_000) + 1) * unit) tally.wrong++;
    }
  }
  return tally;
}

while (progress() === 0) await delay(50);
const before = holdings();
const visiting = Promise.all([keepVisiting(), keepVisiting(), keepVisiting()]);
const memory = [];
for (; progress() < 1 - QUIET_SHARE; await delay(500)) memory.push(holdings().mib);
await visiting;
for (let left; !left || left.streams.length + left.recordings.length > 2; await delay(50))
  left = await player.status();
const after = holdings();
const garbage = [];
for (let last = await heapBytes(); progress() < 0.99;) {
  await delay(1000);
  const bytes = await heapBytes();
  garbage.push(bytes - last);
  last = bytes;
}
await played;
await mic.stop();
const { device } = await player.status();
await player.quit();
await stage.stopServer();

const log = readFileSync(stage.path('tape.log'), 'utf8');
const { heard, wrong } = await judgeTape(log.includes('S16_LE') ? 2 : 4);
const xruns = log.match(/^xrun/gm)?.length ?? 0;
const quarter = (n) => median(memory.slice((n * memory.length) / 4, ((n + 1) * memory.length) / 4));
const lastGarbage = garbage.slice(-60);
const checks = [
  ['Frames heard', heard, heard === laps * 30_000],
  ['Frames that were wrong or out of place', wrong, wrong === 0],
  ['Frames recorded', recorded.frames, recorded.frames > (laps - 1) * 30_000],
  ['Breaks in the recording', recorded.wrong, recorded.wrong === 0],
  ['Underruns of the card', xruns, xruns + device.underruns === 0],
  [
    'Memory in each quarter, MiB',
    [0, 1, 2, 3].map((n) => rounded(quarter(n))).join(', '),
    quarter(3) - quarter(1) < 12,
  ],
  [
    'Descriptors, before and after',
    `${before.descriptors}, ${after.descriptors}`,
    after.descriptors <= before.descriptors,
  ],
  [
    'Threads, before and after',
    `${before.threads}, ${after.threads}`,
    after.threads <= before.threads,
  ],
];
if (seconds >= COMPILED_SECONDS) {
  // libpulse returns a pointer for each request for timing, and koffi allocates 24 bytes for it.
  // The stream and the recording make about 20 requests a second between them.
  const maxBytes = stage.setup.server ? 30 * 24 : 0;
  const clean = lastGarbage.filter((bytes) => bytes <= maxBytes).length;
  checks.push([
    `Of the last 60 s, those with at most ${maxBytes} bytes of garbage`,
    clean,
    clean > 50,
  ]);
}
console.log(`Garbage on the audio thread: ${median(lastGarbage)} bytes a second.`);
printTable(
  `${stage.setup.title}: ${seconds} s beside ${visits} visitors`,
  ['Check', 'Found', 'Result'],
  checks.map(([name, found, isGood]) => [name, found, isGood ? 'good' : '**failed**']),
);
process.exit(checks.every(([, , isGood]) => isGood) ? 0 : 1);
