// The canceller on made-up signals, with no device. tests/recording/echo.test.ts runs it in the rig's rooms.
import loadAec3 from '@ennuicastr/webrtcaec3.js';
import { expect, test } from 'vitest';
import { EchoCanceller } from './echo-canceller.js';
import { BINS, Spectrum } from './spectrum.js';

const RATE = 48000;
const aec3 = await loadAec3();

const signal = (seconds, valueAt) =>
  Float32Array.from({ length: seconds * RATE }, (_, i) => valueAt(i / RATE, i));
const levelDb = (samples) =>
  10 * Math.log10(samples.reduce((sum, x) => sum + x * x, 1e-12) / samples.length);

/** Plucked notes of 300 ms. */
const tune = (seconds) =>
  signal(seconds, (t) => {
    const [hz, at] = [[294, 370, 440, 587, 494, 392, 330][Math.floor(t / 0.3) % 7], t % 0.3];
    return 0.25 * Math.min(at / 0.005, 1) * (1 - at / 0.3) ** 2 * Math.sin(2 * Math.PI * hz * at);
  });

/** Syllables of 250 ms, with many harmonics and a gliding pitch. */
const voice = (seconds, hz) =>
  signal(seconds, (t) => {
    const phase = 2 * Math.PI * hz * (t + 0.03 * Math.sin(5.3 * t) + 0.05 * Math.sin(1.7 * t));
    let sum = 0;
    for (let harmonic = 1; harmonic <= 16; harmonic++)
      sum += Math.sin(harmonic * phase) / (harmonic + 2);
    return 0.15 * sum * Math.abs(Math.sin(4 * Math.PI * t));
  });

/** A direct sound and three reflections. `delay` is the direct sound's, in frames. */
const echoOf = (played, delay = 1500) =>
  played.map((_, i) =>
    [
      [0, 0.4],
      [370, -0.2],
      [1130, 0.15],
      [2900, -0.08],
    ].reduce((sum, [lag, gain]) => sum + gain * (played[i - delay - lag] ?? 0), 0),
  );

function cancel(played, heard) {
  const [canceller, mic] = [new EchoCanceller(aec3), heard.slice()];
  for (let at = 0; at < mic.length; at += 480)
    canceller.process(played.subarray(at, at + 480), mic.subarray(at, at + 480));
  return mic;
}

/** The most milliseconds that are as loud as speech in any half second. */
function worstLeakMs(clean) {
  const isLoud = Array.from(
    { length: clean.length / 960 },
    (_, i) => levelDb(clean.subarray(960 * i, 960 * (i + 1))) > -45,
  );
  return 20 * Math.max(...isLoud.map((_, i) => isLoud.slice(i, i + 25).filter(Boolean).length));
}

test("a tone's power lies in its own bins, and they add up to it", () => {
  const [spectrum, tone] = [new Spectrum(), signal(0.05, (t) => Math.sin(2 * Math.PI * 500 * t))];
  for (let at = 0; at < tone.length; at += 480) spectrum.add(tone.subarray(at, at + 480));
  const bin = (500 / 4000) * BINS;
  expect(spectrum.power.subarray(bin - 1, bin + 2).reduce((sum, power) => sum + power)).toBeCloseTo(
    0.5,
    1,
  );
  expect(spectrum.power.reduce((sum, power) => sum + power)).toBeCloseTo(0.5, 1);
});

test('a DC offset changes nothing, from the first sample on', () => {
  const played = voice(3, 120);
  const [plain, offset] = [0, 0.04].map((dc) =>
    cancel(
      played,
      echoOf(played).map((x) => x + dc),
    ),
  );
  expect(levelDb(offset.subarray(0, 1440))).toBeLessThan(-80);
  expect(levelDb(offset)).toBeLessThan(levelDb(plain) + 3);
});

test('the echo of a tune is removed before any speech has been played', () => {
  const played = tune(12);
  const heard = echoOf(played, 9000);
  const clean = cancel(played, heard);
  expect(levelDb(heard) - levelDb(clean)).toBeGreaterThan(25);
  expect(worstLeakMs(clean)).toBeLessThanOrEqual(60);
});

test('a talker over a tune gets through', () => {
  const [played, talker] = [tune(8), voice(8, 190).fill(0, 0, 4 * RATE)];
  const clean = cancel(
    played,
    echoOf(played).map((x, i) => x + talker[i]),
  );
  expect(levelDb(talker.subarray(4 * RATE)) - levelDb(clean.subarray(4 * RATE))).toBeLessThan(6);
});
