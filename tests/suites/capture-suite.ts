import { expect, test } from 'vitest';
import { judgeCapture, startCounting } from '../support/capture-verdicts.mjs';
import { withStallMs } from '../support/stalls.js';

/** Half of an input's buffer. A machine that stalls for longer may make the input overrun. */
const LONG_STALL_MS = 250;

/**
 * A sound server does not report its overruns. The player infers them from the frames' times, which
 * takes up to half a second, and works only for a loss that is clearly over 15 ms.
 */
function detectableBreaks({ breaks, samples }) {
  const lostMs = (at) => ((samples[at] - samples[at - 1] + 30_000) % 30_000) / 48;
  return breaks.filter((at) => lostMs(at) > 25 && (samples.length - at) / 48 > 500);
}

/**
 * What every input must do. `setUp()` gives a room with a microphone, and `listen(scene)`, which runs a
 * scene of capture.mjs. A frame's time may be wrong by `errorMs`.
 */
export function captureSuite(setUp, { errorMs }) {
  async function hear(scene) {
    const { room, listen } = await setUp();
    const errorOf = startCounting(room);
    const { code, stdout, stderr, stallMs } = await withStallMs(listen(scene));
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    const heard = judgeCapture(stdout, errorOf);
    // The microphone's overruns are the player's fault, unless a sound server reads the microphone
    // or the whole machine stalled. Even then, each one excuses one break, which must be reported.
    const excused = room.setup.server || stallMs > LONG_STALL_MS ? room.xruns : 0;
    expect(heard.breaks.length).toBeLessThanOrEqual(excused);
    expect(heard.lost.length).toBeLessThanOrEqual(excused);
    const known = room.setup.server ? detectableBreaks(heard) : heard.breaks;
    expect(heard.lost.length).toBeGreaterThanOrEqual(Math.min(known.length, 1));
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
