import { expect, test } from 'vitest';
import {
  BLIP_FRAMES,
  judgeScenes,
  MAX_FADE_STEP,
  MUSIC_FRAMES,
  WHOLE_FRAMES,
} from '../support/playback-verdicts.mjs';
import { withStallMs } from '../support/stalls.js';

/** The wall clock is read to a fraction of this, and a stop's replay may repeat a frame or two. */
const SLACK_MS = 1;

/**
 * What the player promises on every output, judged by the tape. `setUp()` gives a room, and
 * `act(options, ...scenes)`, which runs playback.mjs in it. Nothing here asserts a speed.
 */
export function playbackSuite(
  setUp,
  { latencyMs = 200, hasTrueClock = true, maxMedianLateMs = 8 } = {},
) {
  async function verdicts(options, ...scenes) {
    const { room, act } = await setUp();
    const { code, stdout, stderr, stallMs } = await withStallMs(
      act(JSON.stringify(options), ...scenes),
    );
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    // A gap is the player's fault, unless a sound server let the card underrun or the machine stalled.
    const hasStalled = stallMs > latencyMs / 2;
    const excusedGaps = (room.setup.server ? room.xruns : 0) + (hasStalled ? 1 : 0);
    const all = judgeScenes(stdout, room.audible);
    expect(all.map(({ scene }) => scene)).toEqual(scenes);
    expect(all.reduce((sum, { gaps }) => sum + gaps, 0)).toBeLessThanOrEqual(excusedGaps);
    return all;
  }

  function expectWholeAndNeverEarly(verdict, frames) {
    expect(verdict).toMatchObject({ heard: frames, wrong: 0 });
    if (!hasTrueClock) return;
    expect(verdict.finishAfterMs).toBeGreaterThan(-SLACK_MS);
    // Across an underrun a client can only carry the last report on.
    if (verdict.gaps === 0) expect(verdict.earlyMs).toBeLessThan(SLACK_MS);
  }

  function expectLittleLag({ gaps, lateMs, medianLateMs }) {
    if (!hasTrueClock || gaps > 0) return;
    // The position is carried forward by the clock, so a busy machine does not raise the median.
    expect(medianLateMs).toBeLessThan(maxMedianLateMs);
    // The first report can be held up for as long as the machine can stall without causing a gap.
    expect(lateMs).toBeLessThan(latencyMs);
  }

  function expectFadeAndTruePosition(verdict) {
    expect(verdict.largestStep).toBeLessThan(MAX_FADE_STEP);
    expect(Math.abs(verdict.positionErrorMs)).toBeLessThan(3);
    if (hasTrueClock) expect(verdict.stoppedAfterMs).toBeGreaterThan(-SLACK_MS);
  }

  test('a sound is whole and never ahead; a stop fades, and leaves the others whole', async () => {
    const scenes = ['whole', 'stop', 'blip', 'stopOverMusic'];
    const [whole, stop, next, overMusic] = await verdicts({ latencyMs }, ...scenes);
    expectWholeAndNeverEarly(whole, WHOLE_FRAMES);
    expectLittleLag(whole);
    expectFadeAndTruePosition(stop);
    // Nothing that was cut off comes back with the next sound.
    expect(next.audible).toBe(BLIP_FRAMES);
    expectFadeAndTruePosition(overMusic);
    expect(overMusic).toMatchObject({ heard: MUSIC_FRAMES, wrong: 0 });
  });

  test('a sound of 10 ms plays whole at the default latency, first and later', async () => {
    for (const verdict of await verdicts({}, 'blip', 'blip'))
      expectWholeAndNeverEarly(verdict, BLIP_FRAMES);
  });

  test('process.exit in mid-play is clean', async () => {
    const { act } = await setUp();
    expect(await act('{}', 'exit')).toMatchObject({ code: 7, stdout: '', stderr: '' });
  });
}
