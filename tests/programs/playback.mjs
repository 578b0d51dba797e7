// Acts out the player's promises: `node playback.mjs WAY OPTIONS SCENE...`. It is a program of its own,
// so that Windows Node can run it too. It prints what it saw and when; playback-verdicts.mjs holds that to the tape.
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, openPlayer } from 'wavepipe';
import { countingSignal, now } from '../rig/tape.mjs';
import {
  BLIP_FRAMES,
  LEVEL,
  MUSIC_FRAMES,
  WHOLE_FRAMES,
  wallClockOffset,
} from '../support/playback-verdicts.mjs';

const [way, options, ...scenes] = process.argv.slice(2);
const { restMs = 100, ...settings } = JSON.parse(options);
const player = await { connect, openPlayer }[way]({ spawn: false, ...settings });
const format = { rate: 48000, channels: 2, encoding: 's16le' };

/** The wall clock with a fraction, which Wine and Linux share. */
const offsetMs = wallClockOffset();
const time = () => now() + offsetMs;

/** Silent on the left, so that it can be told from a counting signal that it is mixed with. */
const steady = (frames) => Int16Array.from({ length: 2 * frames }, (_, i) => (i % 2) * LEVEL);

async function open(more) {
  const stream = player.createStream({ format, ...more });
  await delay(restMs * (1 + Math.random() / 4));
  return stream;
}

async function reach(stream, ms) {
  while (stream.position.ms < ms) await once(stream, 'progress');
}

async function play(frames, opening = open()) {
  const [stream, signal, positions] = [await opening, countingSignal(frames), []];
  const look = () => positions.push([time(), stream.position.frames, time()]);
  const timer = setInterval(look, 3);
  const writeMs = time();
  await finished(stream.end(signal));
  const finishMs = time();
  clearInterval(timer);
  return { writeMs, finishMs, positions };
}

async function cutShort(stream) {
  stream.write(steady(96_000));
  await reach(stream, 150);
  await delay(Math.random() * 25);
  const stopMs = time();
  const { frames } = await stream.stop();
  return { stopMs, stoppedMs: time(), frames };
}

const SCENES = {
  whole: () => play(WHOLE_FRAMES),
  blip: () => play(BLIP_FRAMES),
  /** It does not wait for the device to open. */
  firstBlip: () => play(BLIP_FRAMES, player.createStream({ format })),
  stop: async () => cutShort(await open()),

  async stopOverMusic() {
    const [music, speech] = [await open(), await open()];
    const done = finished(music.end(countingSignal(MUSIC_FRAMES, 0)));
    const seen = await cutShort(speech);
    await done;
    return seen;
  },

  async scheduled() {
    const startAt = time() + 900;
    await finished(player.createStream({ format, startAt }).end(countingSignal(BLIP_FRAMES)));
    return { startAt, finishMs: time() };
  },

  async exit() {
    const stream = await open();
    stream.write(countingSignal(96_000));
    await reach(stream, 50);
    process.exit(7);
  },
};

for (const scene of scenes) {
  const fromMs = time();
  const seen = await SCENES[scene]();
  // Whatever sounds in this rest is held against the scene.
  await delay(restMs);
  console.log(JSON.stringify({ scene, fromMs, toMs: time(), ...seen }));
}
await player.close();
