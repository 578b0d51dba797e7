import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  bytesOf,
  firstDifference,
  fitSine,
  largestStep,
  noise,
  sine,
} from '../../../pcm/src/testing/signals.js';
import { counting, judge, VirtualStudio } from '../testing/virtual-studio.js';

const mono = (rate = 48000) => ({ rate, channels: 1, encoding: 'f32le' });
const steady = (frames, level) => new Float32Array(frames).fill(level);
const lengthOf = ({ samples }) => samples.findLastIndex(Boolean) + 1;

describe('order', () => {
  test('a volume that is set after a flush does not reach the fade of what was flushed', async () => {
    const studio = new VirtualStudio();
    const stream = studio.stream({ format: mono(), volume: 0 });
    stream.write(bytesOf(steady(48000, -0.5)));
    await studio.run(100);
    void stream.flush();
    stream.setVolume(1);
    stream.write(bytesOf(steady(480, 0.5)));
    await studio.run(200);
    expect(studio.card.samples.filter(Boolean)).toEqual([...steady(480, 0.5)]);
  });

  test('more commands than the ring holds keep their places among the writes', async () => {
    const studio = new VirtualStudio();
    const stream = studio.stream();
    const answers = Array.from({ length: 300 }, (_, i) => stream.setPaused(i % 2 === 0));
    stream.write(counting(500, 1, 1));
    answers.push(stream.flush());
    stream.write(counting(700, 1, 2));
    stream.end();
    await studio.until(Promise.all([...answers, stream.closed]));
    const { audible } = studio.card;
    expect([judge(audible), audible[0].right]).toEqual([{ heard: 700, wrong: 0, gaps: 0 }, 2]);
  });

  test('a pause is answered while the device is away, and holds when that is back', async () => {
    const studio = new VirtualStudio();
    const stream = studio.clip(counting(24000), { fadeMs: 0 });
    await studio.run(100);
    studio.card.setState('unplugged');
    await studio.run(300);
    const frames = await studio.until(stream.setPaused(true), 50);
    studio.card.setState('plugged');
    await studio.run(1000);
    expect([studio.card.audible.length, stream.report.state]).toEqual([frames, 'paused']);
    await studio.until(Promise.all([stream.setPaused(false), stream.closed]));
    expect(judge(studio.card.audible)).toMatchObject({ heard: 24000, wrong: 0 });
  });

  test('a stop from outside cuts short a long fade that is under way', async () => {
    const studio = new VirtualStudio();
    const stream = studio.clip(steady(480_000, 0.5), { format: mono(), fadeMs: 9000 });
    await studio.run(100);
    void stream.flush();
    await studio.run(100);
    stream.shortenFade();
    await studio.until(stream.stop(), 100);
    expect(largestStep(studio.card.samples)).toBeLessThan(0.5 / 2000);
  });

  test('streams that wait for their time are no load', async () => {
    const studio = new VirtualStudio();
    const share = { client: 1, maxMixLoad: 2 };
    const waiting = Array.from({ length: 20 }, () =>
      studio.clip(steady(100, 0.5), { format: mono(24000), share, startAt: Date.now() + 1e9 }),
    );
    await studio.run(100);
    await studio.until(Promise.all(waiting.map((stream) => stream.stop())));
    expect(await Promise.all(waiting.map(async ({ closed }) => (await closed).reason))).toEqual(
      Array(20).fill('stopped'),
    );
  });

  test("a fault in the mixer is the engine's, and is not taken for a lost device", async () => {
    const studio = new VirtualStudio();
    const { open } = studio.card;
    studio.card.open = (request) => ({
      ...open.call(studio.card, request),
      write: () => undefined.frames,
    });
    studio.clip(counting(4800));
    await expect(studio.run(100)).rejects.toThrow(TypeError);
    expect(studio.deviceStates).not.toContain('lost');
  });
});

describe('speed', () => {
  test.each([0.5, 0.8, 1.25, 2, 3])(
    'at %f a tone keeps its pitch, and the position its length',
    async (speed) => {
      for (const hz of [90, 440, 7000]) {
        const studio = new VirtualStudio();
        const closed = await studio.until(
          studio.clip(sine(hz, 22050, 22050, 0.5), { format: mono(22050), speed }).closed,
        );
        const { samples } = studio.card;
        expect(closed.frames).toBe(22050);
        expect(Math.abs(lengthOf(studio.card) - 48000 / speed)).toBeLessThan(48 * 17);
        // Joins are made at whole frames, so the phase of a high tone is judged between two of them.
        const fit = fitSine(samples, hz, 48000, 4800, hz < 1000 ? 9600 : 5400);
        expect(fit.amplitude).toBeCloseTo(0.5, 1);
        expect(fit.snrDb).toBeGreaterThan(15);
      }
    },
  );

  test('a change is heard within the buffer, makes no click, and back at 1 the samples are untouched', async () => {
    const studio = new VirtualStudio();
    const tone = sine(220, 48000, 240_000, 0.5);
    const stream = studio.clip(tone, { format: mono() });
    for (const speed of [2, 0.5, 3, 1.1, 1]) {
      await studio.run(203);
      await studio.until(stream.setSpeed(speed), 45);
      await studio.run(30);
      const before = stream.heardFrames;
      await studio.run(200);
      expect(Math.abs((stream.heardFrames - before) / 48 - 200 * speed)).toBeLessThan(10);
    }
    await studio.until(stream.closed);
    const played = studio.card.samples.slice(0, lengthOf(studio.card));
    expect(largestStep(played)).toBeLessThan(1.1 * largestStep(tone));
    expect(firstDifference(played.slice(-48000), tone.slice(-48000))).toBe(-1);
  });

  test('a sound of any length ends on its own last sample, at the length that its speed gives', () =>
    fc.assert(
      fc.asyncProperty(
        fc.integer({ min: 1, max: 6000 }),
        fc.integer({ min: 50, max: 300 }),
        async (frames, percent) => {
          const studio = new VirtualStudio({ rate: 8000 });
          const source = noise(frames, frames, 0.5);
          const closed = await studio.until(
            studio.clip(source, { format: mono(8000), speed: percent / 100 }).closed,
          );
          const length = lengthOf(studio.card);
          expect(closed.frames).toBe(frames);
          expect(studio.card.samples[length - 1]).toBeCloseTo(source.at(-1), 3);
          expect(Math.abs(length - (100 * frames) / percent)).toBeLessThan(8 * 31);
        },
      ),
    ));

  test("WaveOut's pitch moves a tone and keeps its length", async () => {
    const studio = new VirtualStudio();
    const out = await studio.waveOut({ format: mono() });
    const header = out.prepare(4 * 48000);
    header.data.set(bytesOf(sine(300, 48000, 48000, 0.5)));
    out.pitch = 1.5;
    out.write(header);
    await studio.until(out.drain());
    expect(out.position.frames).toBe(48000);
    expect(Math.abs(lengthOf(studio.card) - 48000)).toBeLessThan(48 * 17);
    expect(fitSine(studio.card.samples, 450, 48000, 4800, 9600).snrDb).toBeGreaterThan(20);
  });
});
