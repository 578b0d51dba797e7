// `node visitor.mjs SEED`: a client that comes, flushes, pauses, seeks, records and stalls until it is killed.
// It sounds on the right channel alone, so that the left can still be judged.
import { finished } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, play } from 'wavepipe';
import { wavHeader } from 'wavepipe/pcm';

let state = Number(process.argv[2]);
const below = (limit) => ((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) >>> 8) % limit;
const onRight = (frames) => new Int16Array(2 * frames).map((_, i) => (i % 2) * 2000);
const FORMAT = { rate: 22050, channels: 2, encoding: 's16le' };
const FILE = Buffer.concat([wavHeader(FORMAT, 4 * 66_150), Buffer.from(onRight(66_150).buffer)]);

async function seekAbout() {
  const sound = play(FILE, { player, loop: true, speed: 0.5 + below(25) / 10 });
  for (let seeks = below(4); seeks > 0; seeks--) await sound.seek(below(3000));
  await sound.stop();
}

async function listen() {
  const mic = player.record({ format: FORMAT, from: below(2) ? 'mix' : 'microphone' }).resume();
  await delay(below(300));
  await mic.stop();
}

const ACTS = [
  seekAbout,
  listen,
  (stream) => stream.setSpeed(0.5 + below(25) / 10),
  (stream) => stream.flush(),
  (stream) => stream.stop(),
  (stream) => stream.heard(),
  (stream) => stream.setVolume(below(100) / 100),
  (stream) => stream.pause().then(() => stream.resume()),
  () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, below(600)),
];

const player = await connect({ spawn: false });
for (;;) {
  const rate = [8000, 22050, 24000, 44100, 48000][below(5)];
  const stream = player.createStream({
    format: { rate, channels: 2, encoding: 's16le' },
    queue: below(3) === 0 ? 'visitors' : undefined,
    live: below(5) === 0,
  });
  const over = finished(stream).catch((error) => {
    if (!stream.stopped) throw error;
  });
  for (let acts = below(4); acts >= 0; acts--) {
    stream.write(onRight(below(rate >> 2)));
    await delay(below(100));
    await ACTS[below(ACTS.length)](stream);
  }
  stream.end();
  await over;
}
