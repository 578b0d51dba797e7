import { expect, test } from 'vitest';
import { LoadGuard } from './load-guard.js';

/** How many of 400 streams are left sounding, where each takes `msEach` of a 10 ms period to mix. */
function survivors(msEach, { maxLoad = 0, isPutAside = () => false } = {}) {
  let nowMs = 0;
  const guard = new LoadGuard({ rate: 48000, periodFrames: 480 }, (time) => (time.nowMs = nowMs));
  let voices = [];
  for (let period = 0; period < 1000; period++) {
    const share = { client: 1, maxLoad };
    if (period < 400) voices.push({ isActive: true, settings: { share }, source: { load: 200 } });
    const excess = guard.excess(voices) ?? [];
    voices = voices.filter((voice) => !excess.includes(voice));
    guard.beginPeriod();
    nowMs += voices.length * msEach + (isPutAside(period) ? 30 : 0);
    guard.endPeriod();
  }
  return voices.length;
}

test('by default a machine keeps as many streams as it can mix in 85% of the time', () => {
  expect([0.01, 0.03, 0.3].map((msEach) => survivors(msEach))).toEqual([400, 283, 28]);
});

test('a thread that is often put aside sheds none', () => {
  expect(survivors(0.01, { isPutAside: (period) => period % 3 === 0 })).toBe(400);
});

test('a limit that is stated overrules the clock', () => {
  expect([0.01, 0.3].map((msEach) => survivors(msEach, { maxLoad: 20_000 }))).toEqual([100, 100]);
});
