import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { counting, judge, VirtualStudio } from '../../testing/virtual-studio.js';
import { Voice } from '../voice/voice.js';

describe.each(['stop', 'flush'])('a card that goes in the middle of a %s', (cut) => {
  test.each([0, 1, 2, 3, 4, 5])(
    'at call %i, sounds none of what was cut when it is back, and none is counted',
    async (calls) => {
      const studio = new VirtualStudio();
      const [stream, next] = [studio.stream(), studio.stream()];
      stream.write(counting(48000));
      await studio.run(103);
      studio.card.callsLeft = calls;
      stream[cut]();
      await studio.run(100);
      expect(studio.card.state).toBe('unplugged');
      const before = studio.card.audible.length;

      next.write(counting(4800, 1, 5));
      next.end();
      studio.card.setState('plugged');
      await studio.until(next.closed);
      expect(judge(studio.card.audible.slice(before))).toEqual({ heard: 4800, wrong: 0, gaps: 0 });
      expect(stream.heardFrames).toBeLessThanOrEqual(before + 1);
      expect(stream.heardFrames).toBeGreaterThan(before - 1000);
    },
  );
});

describe('a buffer that has grown', () => {
  async function grown() {
    const studio = new VirtualStudio({ card: { rate: 8000 } });
    const format = { rate: 8000, channels: 2, encoding: 's16le' };
    const stream = studio.clip(counting(60 * 8000), { format });
    const oversleep = async (ms) => {
      await studio.run(300);
      studio.nowMs += ms;
      await studio.run(0);
    };
    const latencyAfter = async (ms) => {
      await studio.run(ms);
      return studio.output.status.latencyMs;
    };
    await oversleep(45);
    return { studio, stream, oversleep, latencyAfter };
  }

  test('is halved after each quiet spell, down to its first size, with no gap', async () => {
    const { studio, stream, oversleep, latencyAfter } = await grown();
    await oversleep(85);
    const sizes = [];
    for (const ms of [9000, 2000, 10_000, 20_000]) sizes.push(await latencyAfter(ms));
    expect(sizes).toEqual([160, 80, 40, 40]);
    await studio.until(stream.closed);
    // The card's run is broken only by the two underruns.
    expect([studio.output.status.underruns, studio.card.runs.length]).toEqual([2, 3]);
    expect(judge(studio.card.audible)).toMatchObject({ heard: 60 * 8000, wrong: 0 });
  });

  test('waits twice as long if it has shrunk too soon', async () => {
    const { oversleep, latencyAfter } = await grown();
    expect(await latencyAfter(11_000)).toBe(40);
    await oversleep(45);
    expect([await latencyAfter(19_000), await latencyAfter(2000)]).toEqual([80, 40]);
  });
});

describe('a card that takes nothing', () => {
  /** The card counts in steps of 10 ms, and stands still while it holds less than `needsMs`. */
  function studioWith({ needsMs, capacityMs, ...spec }) {
    const studio = new VirtualStudio({ deviceTimeoutMs: 10_000 });
    const open = studio.card.open.bind(studio.card);
    studio.card.open = (request) => {
      const device = open({ ...request, latencyMs: 1000 });
      const bufferFrames = 48 * request.latencyMs;
      const capacityFrames = capacityMs ? 48 * capacityMs : bufferFrames + 480;
      let held = [];
      const heldFrames = () => held.reduce((sum, [, frames]) => sum + frames, 0);
      return {
        ...device,
        spec: {
          ...device.spec,
          bufferFrames,
          reserveFrames: bufferFrames >> 2,
          maxBufferFrames: capacityFrames - 480,
          capacityFrames,
          stepFrames: 480,
          ...spec,
        },
        poll: (reading) => (held ? (reading.frames = heldFrames()) : device.poll(reading)),
        write(bytes, frames) {
          if (!held) return device.write(bytes, frames);
          held.push([bytes.slice(0, 8 * frames), frames]);
          expect(heldFrames(), 'a write would block').toBeLessThanOrEqual(capacityFrames);
          if (heldFrames() < 48 * needsMs) return;
          for (const block of held) device.write(...block);
          held = undefined;
        },
      };
    };
    return studio;
  }

  test.each([480, 48_000])(
    'until it has more is given more, and plays %i frames',
    async (frames) => {
      const studio = studioWith({ needsMs: 150, capacityMs: 500, startsAtOnce: false });
      await studio.until(studio.clip(counting(frames)).closed);
      expect(judge(studio.card.audible)).toEqual({ heard: frames, wrong: 0, gaps: 0 });
      expect([studio.deviceStates, studio.card.openCount]).toEqual([['open'], 1]);
    },
  );

  test.each([480, 48_000])(
    'at all fails a sound of %i frames, and counts one step at most',
    async (length) => {
      const studio = studioWith({ needsMs: Infinity });
      const { reason, frames } = await studio.until(studio.clip(counting(length)).closed);
      expect(reason).toMatchObject({ code: 'DEVICE_LOST' });
      expect(studio.deviceStates.slice(0, 2)).toEqual(['open', 'stalled']);
      expect(frames).toBeLessThan(Math.min(length, 16 * 48));
    },
  );
});

test.each([3, 5, 8])('a mix that takes %i ms of each 10 leaves no gap', async (costMs) => {
  const studio = new VirtualStudio();
  const format = { rate: 24000, channels: 2, encoding: 's16le' };
  const share = { client: 1, maxMixLoad: 1000 };
  for (let i = 0; i < 20; i++) studio.clip(counting(4 * 24000), { format, share });
  await studio.run(100);

  const { render } = Voice.prototype;
  const spy = vi.spyOn(Voice.prototype, 'render').mockImplementation(function (...args) {
    studio.nowMs += costMs / 20;
    return render.apply(this, args);
  });
  onTestFinished(() => spy.mockRestore());
  while (studio.nowMs < 4000) {
    const sleepMs = studio.engine.step();
    studio.nowMs += sleepMs + 1;
  }
  expect(studio.card.samples.length).toBeGreaterThan(2.9 * 48000);
  expect(studio.card.runs).toHaveLength(1);
});
