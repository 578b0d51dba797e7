import { expect, test } from 'vitest';
import { judgeHearing, startCounting } from './hearing.mjs';

/**
 * What every input must do. `setUp()` gives a room with a microphone, and `listen(scene)`, which runs a
 * scene of listening.mjs. A frame's time may be wrong by `errorMs`.
 */
export function hearingSuite(setUp, { errorMs }) {
  async function hear(scene) {
    const { room, listen } = await setUp();
    const errorOf = startCounting(room);
    const { code, stdout, stderr } = await listen(scene);
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    const heard = judgeHearing(stdout, errorOf);
    // A machine that stalls makes the microphone itself overrun, which has to be told.
    const overran = room.micEvents.some(({ name }) => name === 'xrun');
    if (overran) expect(heard.breaks.length > 0).toBe(heard.lost.length > 0);
    else expect({ breaks: heard.breaks, lost: heard.lost }).toEqual({ breaks: [], lost: [] });
    expect(heard.samples.length).toBeGreaterThanOrEqual(48_000);
    const errors = heard.timeErrorsMs.toSorted((a, b) => a - b);
    expect(Math.abs(errors[errors.length >> 1])).toBeLessThan(errorMs);
    return heard;
  }

  test('a recording is bit-exact and dated, from its start to its stop', async () => {
    const { samples, position, startMs, firstMs, stopMs, endMs, isSilent } = await hear('whole');
    expect({ frames: position.frames, isSilent }).toEqual({
      frames: samples.length,
      isSilent: false,
    });
    expect(firstMs).toBeGreaterThan(startMs - 2);
    expect(endMs).toBeGreaterThan(stopMs - 2);
  });

  test('a reader whose event loop blocks for 500 ms loses nothing', () => hear('blocked'));

  test("WaveIn's recycled headers hold every frame once", () => hear('headers'));

  test('process.exit in mid-recording is clean', async () => {
    const { listen } = await setUp();
    expect(await listen('exit')).toMatchObject({ code: 7, stdout: '', stderr: '' });
  });
}
