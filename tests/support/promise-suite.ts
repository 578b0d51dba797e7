import { expect, test } from 'vitest';
import { BLIP_FRAMES, judgeScenes, MUSIC_FRAMES, WHOLE_FRAMES } from './verdicts.mjs';

/** The wall clock is read to a fraction of this, and a stop's replay may repeat a frame or two. */
const SLACK_MS = 1;

/**
 * What the player promises on every output, judged by the tape. `setUp()` gives a room, and
 * `act(options, ...scenes)`, which runs promises.mjs in it. Nothing here asserts a speed.
 */
export function promiseSuite(setUp, { latencyMs = 200, hasTrueClock = true } = {}) {
  async function verdicts(options, ...scenes) {
    const { room, act } = await setUp();
    const { code, stdout, stderr } = await act(JSON.stringify(options), ...scenes);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    return judgeScenes(stdout, room.audible);
  }

  function expectWholeAndNeverEarly(verdict, frames) {
    expect(verdict).toMatchObject({ heard: frames, wrong: 0 });
    if (!hasTrueClock) return;
    expect(verdict.finishAfterMs).toBeGreaterThan(-SLACK_MS);
    // Across an underrun a client can only carry the last report on.
    if (verdict.gaps === 0) expect(verdict.earlyMs).toBeLessThan(SLACK_MS);
  }

  function expectFadeAndTruePosition(verdict) {
    expect(verdict.steepestDrop).toBeLessThan(0.5);
    expect(Math.abs(verdict.positionErrorMs)).toBeLessThan(3);
    if (hasTrueClock) expect(verdict.stoppedAfterMs).toBeGreaterThan(-SLACK_MS);
  }

  test('a sound is whole and never ahead; a stop fades, and leaves the others whole', async () => {
    const scenes = ['whole', 'stop', 'blip', 'stopOverMusic'];
    const [whole, stop, next, overMusic] = await verdicts({ latencyMs }, ...scenes);
    expectWholeAndNeverEarly(whole, WHOLE_FRAMES);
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
