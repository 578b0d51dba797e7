import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ECHO_FRAMES } from '../../shared/echo-ring.js';
import { EchoReference } from './echo-reference.js';

const BLOCKS = 2000;

/** For each block, how far the reference leads the microphone, in milliseconds. */
function leads({ rate = 48000, ppm = 0, sentenceBlocks = Infinity, timeErrorMs = (_block) => 0 }) {
  let heardFrame = 0;
  // Each frame of this mix says how far it is ahead of what the microphone hears.
  const heard = {
    format: { rate, channels: 1 },
    head: 0,
    headMs: 0,
    knownEnd: Infinity,
    isPlaying: true,
    readMono(to, start, frames) {
      for (let i = 0; i < frames; i++) to[i] = start + i - heardFrame;
    },
  };
  const reference = new EchoReference(heard);
  const samples = new Float32Array(ECHO_FRAMES);
  return Array.from({ length: BLOCKS }, (_, block) => {
    const ms = 10 * block * (1 - ppm / 1e6);
    heardFrame = (ms * rate) / 1000;
    heard.isPlaying = (block + 1) % sentenceBlocks !== 0;
    reference.atMs = ms + timeErrorMs(block);
    reference.place();
    reference.read(samples, 0);
    return (1000 * samples[0]) / rate;
  });
}

const spread = (values) => Math.max(...values) - Math.min(...values);
const noise = fc.sample(fc.noBias(fc.integer({ min: -100, max: 100 })), BLOCKS).map((x) => x / 100);

test.each([
  [48000, 200],
  [48000, -200],
  [44100, 500],
])('at %i Hz, the echo of a microphone that is %i ppm off stands still', (rate, ppm) => {
  const all = leads({ rate, ppm, timeErrorMs: (block) => 0.05 * noise[block] });
  expect(spread(all.slice(500))).toBeLessThan(0.1);
  expect(Math.min(...all)).toBeGreaterThan(20);
});

test('sentences that are each too short to show the drift do so together', () => {
  const all = leads({ ppm: 200, sentenceBlocks: 250, timeErrorMs: (block) => 0.15 * noise[block] });
  expect(spread(all.slice(1500))).toBeLessThan(0.2);
});

test.each([
  ['scatter', (block) => 5 * noise[block]],
  ['a step', (block) => (block > 700 ? 4 : 0)],
  ['a sawtooth', (block) => (block % 150) / 30],
])("%s in a server's times is not taken for drift", (_, timeErrorMs) => {
  expect(spread(leads({ timeErrorMs }))).toBeLessThan(0.001);
});
