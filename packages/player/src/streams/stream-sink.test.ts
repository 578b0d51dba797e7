import { monotonicMs } from '@wavepipe/core';
import { Converter } from '@wavepipe/pcm';
import {
  bytesOf,
  cut,
  firstDifference,
  fitSine,
  largestStep,
  noise,
  peakOf,
  random,
  sine,
} from '../../../pcm/src/testing/signals.js';
import { counting, judge, STEREO, VirtualStudio } from '../testing/virtual-studio.js';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

const mono = (rate = 48000) => ({ rate, channels: 1, encoding: 'f32le' });
const steady = (frames, level) => new Float32Array(frames).fill(level);
const whole = (heard) => ({ heard, wrong: 0, gaps: 0 });

describe('every frame, once', () => {
  test.each([1, 240, 48624])('%i frames are heard before the stream finishes', async (frames) => {
    const studio = new VirtualStudio();
    const closed = await studio.until(studio.clip(counting(frames)).closed);
    const { audible } = studio.card;
    expect(closed).toMatchObject({ reason: 'finished', frames });
    expect(judge(audible)).toEqual(whole(frames));
    expect(closed.ms - audible.at(-1).ms).toBeGreaterThan(0);
    expect(closed.ms - audible.at(-1).ms).toBeLessThan(3);
  });

  test.each(['s16le', 's24be', 'f32le'])(
    '%s cut anywhere, within its credit, is as uncut',
    async (encoding) => {
      const format = { ...STEREO, encoding };
      const bytes = new Converter(STEREO, format).write(counting(5000));
      const sizes = fc.array(fc.integer({ min: 1, max: 3000 }), { minLength: 1 });
      await fc.assert(
        fc.asyncProperty(
          sizes,
          fc.integer({ min: 1, max: 200 }),
          fc.nat(),
          async (cuts, bufferMs, seed) => {
            const studio = new VirtualStudio();
            const stream = studio.stream({ format, bufferMs });
            const next = random(seed);
            let sent = 0;
            for (let piece of cut(bytes, cuts)) {
              while (piece.length > 0) {
                const taken = piece.subarray(0, stream.creditBytes - sent);
                stream.write(taken);
                sent += taken.length;
                piece = piece.subarray(taken.length);
                if (piece.length > 0 || next() < 0.05) await studio.run(next() * 12);
                expect(stream.headerCount).toBe(18);
              }
            }
            stream.end();
            await studio.until(stream.closed);
            expect(judge(studio.card.audible)).toMatchObject({ heard: 5000, wrong: 0 });
          },
        ),
        { numRuns: 20 },
      );
    },
  );

  test('streams are summed, and an overload is limited', async () => {
    const studio = new VirtualStudio();
    const play = (...levels) =>
      studio.until(
        Promise.all(
          levels.map((level) => studio.clip(steady(480, level), { format: mono() }).closed),
        ),
      );
    await play(0.25, 0.5);
    expect(new Set(studio.card.samples.filter(Boolean))).toEqual(new Set([0.75]));
    await play(0.9, 0.9, NaN, 1e30);
    expect(peakOf(studio.card.samples)).toBeCloseTo(1, 6);
    expect(Math.min(...studio.card.samples)).toBe(0);
  });

  test("an idle device takes each stream's rate if that is 44100 or more", async () => {
    const studio = new VirtualStudio();
    for (const rate of [44100, 96000, 22050])
      await studio.until(studio.clip(counting(1000), { format: { ...STEREO, rate } }).closed);
    expect(studio.card.runs.map((run) => run.rate)).toEqual([44100, 96000, 48000]);
    expect(judge(studio.card.audible.slice(1000, 2000))).toEqual(whole(1000));
  });
});

describe('stop and flush', () => {
  test('a stream that plays alone is silent after its fade, and knows where', async () => {
    const studio = new VirtualStudio();
    const stream = studio.clip(steady(30 * 48000, 0.5), { format: mono() });
    await studio.run(503.3);
    const askedMs = studio.nowMs;
    const frames = await studio.until(stream.stop());
    stream.write(counting(1000));
    await studio.run(200);
    const { audible, samples } = studio.card;
    expect(audible.at(-1).ms - askedMs).toBeLessThanOrEqual(5);
    expect(frames).toBe(audible.length + 1);
    expect(largestStep(samples)).toBeLessThan(0.5 / 230);
    expect(studio.card.isRunning).toBe(false);
  });

  test('other streams do not lose a frame', async () => {
    const studio = new VirtualStudio();
    const music = studio.clip(counting(48000, 1, 0));
    const speech = studio.clip(new Int16Array(96000).map((_, i) => (i % 2) * 9000));
    await studio.run(333);
    const frames = await studio.until(speech.stop());
    await studio.until(music.closed);
    expect(judge(studio.card.audible)).toEqual(whole(48000));
    expect(frames).toBe(studio.card.audible.filter((frame) => frame.right !== 0).length + 1);
  });

  test('a flush drops a split sample, and what follows starts untouched', async () => {
    const studio = new VirtualStudio();
    const stream = studio.stream();
    stream.write(counting(9000, 1, 1).subarray(0, 4063 * 5));
    await studio.run(20);
    const flushed = stream.flush();
    stream.write(counting(1000, 1, 7777));
    stream.end();
    const [frames, closed] = await studio.until(Promise.all([flushed, stream.closed]));
    expect(frames).toBe(25 * 48);
    expect(closed.frames).toBe(frames + 1000);
    expect(judge(studio.card.audible.filter((frame) => frame.right === 7777))).toEqual(whole(1000));
  });

  test('a flush gives all credit back', async () => {
    const studio = new VirtualStudio();
    const stream = studio.stream({ bufferMs: 100 });
    stream.write(counting(4800).subarray(0, 19199));
    await studio.until(stream.flush());
    expect(stream.creditBytes).toBe(19199 + 19200);
  });
});

describe('position', () => {
  test.each([8000, 22050, 48000])(
    'write 1 s at %i Hz, starve 2 s, flush: 1000 ms',
    async (rate) => {
      const studio = new VirtualStudio();
      const stream = studio.stream({ format: mono(rate) });
      stream.write(bytesOf(steady(rate, 0.5)));
      await studio.run(3000);
      expect(await studio.until(stream.flush())).toBe(rate);
    },
  );

  test('a stop 300 ms into the second of a queue gives 300 ms, and 0 for the third', async () => {
    const studio = new VirtualStudio();
    const [, second, third] = [1, 2, 3].map(() =>
      studio.clip(steady(24000, 0.5), { format: mono(24000), queue: 'q', fadeMs: 0 }),
    );
    await studio.run(1300);
    expect(await studio.until(Promise.all([second.stop(), third.stop()]))).toEqual([7200, 0]);
  });

  test('under any controls it counts the frames on the card, and never runs backwards', async () => {
    const steps = fc.array(
      fc.tuple(fc.constantFrom('write', 'write', 'pause', 'resume', 'flush', 'unplug'), fc.nat(40)),
      { maxLength: 25 },
    );
    await fc.assert(
      fc.asyncProperty(steps, async (actions) => {
        const studio = new VirtualStudio();
        const stream = studio.stream({ fadeMs: 0 });
        let last = 0;
        for (const [action, ms] of actions) {
          await studio.run(0);
          if (action === 'write') stream.write(counting(ms * 37 + 1));
          if (action === 'pause' || action === 'resume') void stream.setPaused(action === 'pause');
          if (action === 'flush') void stream.flush();
          if (action === 'unplug') studio.card.setState('unplugged');
          await studio.run(action === 'unplug' ? 12 : ms);
          if (action === 'unplug') studio.card.setState('plugged');
          await studio.run(action === 'unplug' ? 300 : 0);
          const { heardFrames } = stream;
          expect(heardFrames).toBeGreaterThanOrEqual(last);
          expect(Math.abs(heardFrames - studio.card.audible.length)).toBeLessThanOrEqual(1);
          last = heardFrames;
        }
        expect(await studio.until(stream.stop())).toBe(studio.card.audible.length);
      }),
    );
  });

  test('a mark comes when its frame has been heard, or dropped', async () => {
    const studio = new VirtualStudio();
    const stream = studio.stream({ format: mono(16000) });
    const marks = [1, 2].map(() => {
      stream.write(bytesOf(steady(1700, 0.5)));
      return stream.mark();
    });
    expect(await studio.until(marks[0])).toBeGreaterThanOrEqual(1700);
    expect(studio.card.audible.length / 3).toBeGreaterThanOrEqual(1699);
    expect(studio.card.audible.length / 3).toBeLessThanOrEqual(1700 + 160);
    const frames = await studio.until(stream.flush());
    expect(await marks[1]).toBe(frames);
  });
});

describe('pause and volume', () => {
  async function pauseFor300(bytes, options) {
    const studio = new VirtualStudio();
    const stream = studio.clip(bytes, options);
    await studio.run(123);
    const frames = await studio.until(stream.setPaused(true));
    await studio.run(300);
    expect([stream.heardFrames, stream.report.state, studio.card.isRunning]).toEqual([
      frames,
      'paused',
      false,
    ]);
    await studio.until(stream.setPaused(false));
    await studio.until(stream.closed);
    return studio.card;
  }

  test('a pause loses and repeats nothing', async () => {
    const card = await pauseFor300(counting(24000), { fadeMs: 0 });
    expect(judge(card.audible)).toEqual({ heard: 24000, wrong: 0, gaps: 1 });
  });

  test('its fades make no click', async () => {
    const card = await pauseFor300(steady(24000, 0.5), { format: mono() });
    expect(card.audible).toHaveLength(24000 - 1);
    expect(largestStep(card.samples.slice(0, card.samples.findLastIndex(Boolean)))).toBeLessThan(
      0.5 / 230,
    );
  });

  test('a change of volume is a ramp to exactly that gain', async () => {
    const studio = new VirtualStudio();
    const stream = studio.clip(steady(24000, 0.5), { format: mono(), volume: 0.5 });
    await studio.run(100);
    stream.setVolume(1.5);
    await studio.run(100);
    const { samples } = studio.card;
    expect([samples[0], samples.at(-1)]).toEqual([0.25, 0.75]);
    expect(largestStep(samples)).toBeLessThan(0.5 / 230);
  });
});

describe('queues', () => {
  test('members follow one another to the sample, whatever their lengths and encodings', async () => {
    const member = fc.tuple(fc.nat(1500), fc.constantFrom('s16le', 's32be', 'f32le'));
    await fc.assert(
      fc.asyncProperty(fc.array(member, { minLength: 1, maxLength: 8 }), async (members) => {
        const studio = new VirtualStudio();
        let total = 0;
        const streams = members.map(([frames, encoding]) => {
          const format = { ...STEREO, encoding };
          const bytes = new Converter(STEREO, format).write(counting(frames, total + 1));
          total += frames;
          return studio.clip(bytes, { format, queue: 'q' });
        });
        await studio.until(Promise.all(streams.map((stream) => stream.closed)));
        expect(judge(studio.card.audible)).toEqual(whole(total));
      }),
      { numRuns: 40 },
    );
  });

  test('a sound that is cut in two is resampled as one', async () => {
    const studio = new VirtualStudio();
    const streams = cut(sine(1000, 22050, 9000), [4321]).map((piece) =>
      studio.clip(piece, { format: mono(22050), queue: 'q' }),
    );
    await studio.until(streams.at(-1).closed);
    expect(fitSine(studio.card.samples, 1000, 48000, 300, 19000).snrDb).toBeGreaterThan(120);
  });

  test('a member that is stopped lets the next one play, and one in the middle is passed over', async () => {
    const studio = new VirtualStudio();
    const [first, second, third] = [1, 2, 3].map((tag) =>
      studio.clip(counting(48000, 1, tag), { queue: 'q', fadeMs: 0 }),
    );
    await studio.run(100);
    expect([first, second, third].map((stream) => stream.report.state)).toEqual([
      'playing',
      'queued',
      'queued',
    ]);
    await studio.until(second.stop());
    await studio.until(first.stop());
    await studio.until(third.closed);
    expect(studio.card.audible.some((frame) => frame.right === 2)).toBe(false);
    expect(judge(studio.card.audible.filter((frame) => frame.right === 3))).toEqual(whole(48000));
  });
});

describe('ducking', () => {
  /** Music on the left alone, and speech on the right alone. */
  async function overMusic() {
    const studio = new VirtualStudio();
    studio.clip(new Int16Array(20 * 96000).map((_, i) => (i % 2 ? 0 : 16000)));
    await studio.run(100);
    const sentence = (ms) => bytesOf(new Int16Array(ms * 96).map((_, i) => (i % 2) * 9000));
    return { studio, sentence };
  }

  test('the others are down before the speech, stay down between sentences, and come back', async () => {
    const { studio, sentence } = await overMusic();
    const options = { duck: 0.25, queue: 'q' };
    studio.clip(sentence(200), options);
    const late = studio.stream(options);
    await studio.run(1000);
    late.write(sentence(200));
    late.end();
    await studio.until(late.closed);
    await studio.run(100);
    await studio.until(studio.clip(sentence(200), options).closed);
    await studio.run(700);

    const frames = studio.card.audible;
    const speech = frames.slice(
      frames.findIndex((frame) => frame.right),
      frames.findLastIndex((frame) => frame.right),
    );
    expect(new Set(speech.map((frame) => frame.left))).toEqual(new Set([4000]));
    expect(frames.filter((frame) => frame.right === 9000)).toHaveLength(3 * 9600);
    expect(frames.at(-1).left).toBe(16000);
    expect(largestStep(frames.map((frame) => frame.left))).toBeLessThan(7);
  });

  test('it ends when the speaker is stopped', async () => {
    const { studio, sentence } = await overMusic();
    const speech = studio.clip(sentence(5000), { duck: 0 });
    await studio.run(300);
    expect(studio.card.audible.at(-1).left).toBe(0);
    await studio.until(speech.stop());
    await studio.run(700);
    expect(studio.card.audible.at(-1).left).toBe(16000);
  });

  test('a sound that starts just after the speech is not lowered', async () => {
    const studio = new VirtualStudio();
    await studio.until(studio.clip(counting(500, 1, 1), { duck: 0.1 }).closed);
    await studio.until(studio.clip(counting(500)).closed);
    expect(judge(studio.card.audible.slice(500))).toMatchObject(whole(500));
  });
});

describe('underruns', () => {
  test('a stream left empty gives silence, one event and a clean resumption', async () => {
    const studio = new VirtualStudio();
    const stream = studio.stream();
    stream.write(counting(4800));
    await studio.run(10_000);
    expect([stream.report.state, stream.report.underruns, studio.card.isRunning]).toEqual([
      'starved',
      1,
      false,
    ]);
    stream.write(counting(4800, 4801));
    stream.end();
    await studio.until(stream.closed);
    expect(stream.report.underruns).toBe(1);
    expect(judge(studio.card.audible)).toEqual({ heard: 9600, wrong: 0, gaps: 1 });
    expect(studio.output.status.underruns).toBe(0);
  });

  test('20 ms chunks that come up to 80 ms late leave no gap with a prebuffer of 100 ms', async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.array(fc.constantFrom(0, 0, 35, 80), { minLength: 20, maxLength: 20 }),
        async (delays) => {
          const studio = new VirtualStudio();
          const stream = studio.stream({ prebufferMs: 100 });
          const startMs = studio.nowMs;
          for (const [i, delay] of delays.entries()) {
            await studio.run(Math.max(startMs + i * 20 + delay - studio.nowMs, 0));
            stream.write(counting(960, i * 960 + 1));
          }
          stream.end();
          await studio.until(stream.closed);
          expect(judge(studio.card.audible)).toEqual(whole(19200));
        },
      ),
      { numRuns: 30 },
    );
  });

  test.each(['end', 'mark'])(
    'a clip shorter than the prebuffer is held until its %s',
    async (release) => {
      const studio = new VirtualStudio();
      const stream = studio.stream({ prebufferMs: 500 });
      stream.write(counting(2000));
      await studio.run(1000);
      expect(studio.card.audible).toEqual([]);
      await studio.until(stream[release]() ?? stream.closed);
      expect(judge(studio.card.audible)).toEqual(whole(2000));
    },
  );

  test('a stream that trickles does not make another one stutter', async () => {
    const studio = new VirtualStudio();
    studio.clip(counting(48000, 1, 0));
    const trickle = studio.stream();
    for (let i = 0; i < 300; i++) {
      trickle.write(new Uint8Array(40));
      await studio.run(3.7);
    }
    expect(judge(studio.card.audible)).toEqual(whole(48000));
  });
});

test('startAt is met, and two streams that name one time start on one frame', async () => {
  const studio = new VirtualStudio({ card: { ppm: 300 } });
  studio.nowMs = monotonicMs();
  // The two clocks are read again if this thread was held up between them.
  let startAt, dueMs;
  do [dueMs, startAt] = [monotonicMs() + 1500, Date.now() + 1500];
  while (monotonicMs() + 1500 - dueMs > 0.1);
  const left = studio.clip(counting(1000, 1, 0), { startAt });
  await studio.run(777);
  studio.clip(
    new Int16Array(2000).map((_, i) => (i % 2) * 5),
    { startAt },
  );
  await studio.until(left.closed);
  const { audible } = studio.card;
  expect(audible).toHaveLength(1000);
  expect(audible[0]).toMatchObject({ left: 1, right: 5 });
  expect(Math.abs(audible[0].ms - dueMs)).toBeLessThan(2);
});

describe('devices', () => {
  test.each([
    ['unplugged', 'lost', 1000],
    ['stalled', 'stalled', 3000],
  ])(
    'a card that is %s raises an event, and goes on from the frame last heard',
    async (fault, state, ms) => {
      const studio = new VirtualStudio();
      const stream = studio.clip(counting(48000));
      await studio.run(404.4);
      studio.card.setState(fault);
      await studio.run(ms);
      expect(stream.heardFrames).toBe(studio.card.audible.length);
      studio.card.setState('plugged');
      await studio.until(stream.closed);
      expect(studio.deviceStates).toEqual(['open', state, 'open']);
      expect(judge(studio.card.audible)).toEqual({ heard: 48000, wrong: 0, gaps: 1 });
    },
  );

  test('streams wait for a busy card', async () => {
    const studio = new VirtualStudio();
    studio.card.setState('busy');
    const stream = studio.clip(counting(1000));
    await studio.run(1000);
    studio.card.setState('plugged');
    await studio.until(stream.closed);
    expect(studio.deviceStates).toEqual(['busy', 'open']);
    expect(judge(studio.card.audible)).toEqual(whole(1000));
  });

  test.each(['unplugged', 'stalled'])(
    'a card that stays %s fails the streams, but a stop still works',
    async (fault) => {
      const studio = new VirtualStudio({ deviceTimeoutMs: 4000 });
      const [waiting, stopped] = [studio.clip(counting(48000)), studio.clip(counting(48000))];
      await studio.run(100);
      studio.card.setState(fault);
      await studio.run(2500);
      await studio.until(stopped.stop(), 300);
      const { reason } = await studio.until(waiting.closed, 4000);
      expect(reason).toMatchObject({ code: 'DEVICE_LOST', position: { frames: 4800 } });
      studio.card.setState('plugged');
      expect(await studio.until(studio.clip(counting(10)).closed)).toMatchObject({
        reason: 'finished',
      });
      expect(studio.card.audible).toHaveLength(4810);
    },
  );

  test('a card that was never there fails at once', async () => {
    const studio = new VirtualStudio({ device: 'usb' });
    const { reason } = await studio.until(studio.clip(counting(10)).closed, 5);
    expect(reason).toMatchObject({
      code: 'NO_DEVICE',
      message: expect.stringContaining('The devices are "card"'),
    });
  });

  test('a named card is found again when its place in the list has changed', async () => {
    const studio = new VirtualStudio({
      cards: [{ name: 'HDMI' }, { name: 'USB Audio' }],
      device: 'usb',
    });
    const [hdmi, usb] = studio.cards;
    const stream = studio.clip(counting(48000));
    await studio.run(100);
    usb.setState('unplugged');
    await studio.run(500);
    studio.cards.reverse();
    usb.setState('plugged');
    await studio.until(stream.closed);
    expect([hdmi.audible, judge(usb.audible)]).toEqual([[], { heard: 48000, wrong: 0, gaps: 1 }]);
  });

  test('with no name, the sound moves to the new default', async () => {
    const studio = new VirtualStudio({ cards: [{ name: 'USB' }, { name: 'Built in' }] });
    const stream = studio.clip(counting(48000));
    await studio.run(100);
    studio.card.setState('unplugged');
    await studio.until(stream.closed);
    expect(judge(studio.cards.flatMap((card) => card.audible))).toMatchObject({
      heard: 48000,
      wrong: 0,
    });
  });

  test('the output can be switched while playing, even to a card of another format', async () => {
    const studio = new VirtualStudio({
      cards: [{ name: 'one' }, { name: 'two', rate: 44100, channels: 1 }],
    });
    const stream = studio.clip(sine(1000, 48000, 48000), { format: mono() });
    await studio.run(250);
    await expect(studio.until(studio.output.switchTo('three'))).rejects.toMatchObject({
      code: 'NO_DEVICE',
    });
    await studio.run(250);
    await studio.until(studio.output.switchTo('two'));
    expect(await studio.until(stream.closed)).toMatchObject({ reason: 'finished', frames: 48000 });
    const [one, two] = studio.cards.map((card) => card.samples);
    expect(firstDifference(one, sine(1000, 48000, one.length))).toBe(-1);
    const rest = Math.round(((48000 - one.length) * 44100) / 48000);
    expect(fitSine(two, 1000, 44100, 100, rest - 100).snrDb).toBeGreaterThan(115);
    expect(peakOf(two.slice(rest + 100))).toBe(0);
  });

  test('a device that underruns gets a larger buffer, and no frame is lost', async () => {
    const studio = new VirtualStudio();
    const stream = studio.clip(counting(48000));
    await studio.run(100);
    // The audio thread oversleeps.
    studio.nowMs += 45;
    await studio.until(stream.closed);
    expect(studio.output.status).toMatchObject({ underruns: 1, latencyMs: 80 });
    expect(judge(studio.card.audible)).toEqual({ heard: 48000, wrong: 0, gaps: 1 });
  });

  test.each([false, true])(
    'an idle device is released, unless it is kept awake (%s)',
    async (keepAwake) => {
      const studio = new VirtualStudio({ keepAwake });
      await studio.until(studio.clip(noise(100), { format: mono() }).closed);
      await studio.run(200);
      expect([studio.card.isOpen, studio.card.isRunning]).toEqual([true, keepAwake]);
      await studio.run(5000);
      expect([studio.card.isOpen, studio.card.isRunning, studio.card.runs.length]).toEqual([
        keepAwake,
        keepAwake,
        1,
      ]);
    },
  );
});

describe('live sources', () => {
  /** Feeds 20 ms blocks by a clock of its own, and returns the delay after each. */
  async function broadcast(studio, stream, { seconds, ppm = 0, jitterMs = 0, block }) {
    const [startMs, next, delays] = [studio.nowMs, random(7), []];
    for (let i = 0; i < seconds * 50; i++) {
      const dueMs = startMs + (i * 20) / (1 + ppm / 1e6);
      await studio.run(Math.max(dueMs + next() * jitterMs - studio.nowMs, 0));
      stream.write(block(i));
      delays.push((stream.endFrames - stream.heardFrames) / 8 + studio.nowMs - dueMs);
    }
    return delays;
  }
  const tone = bytesOf(sine(500, 8000, 160));
  const spread = (values) =>
    values.reduce((a, b) => Math.max(a, b)) - values.reduce((a, b) => Math.min(a, b));

  test('the delay stays put for an hour, with no frame dropped', async () => {
    const studio = new VirtualStudio({ rate: 8000, channels: 1 });
    studio.card.keepsTape = false;
    const stream = studio.stream({ format: mono(8000), live: true, bufferMs: 2000 });
    const delays = await broadcast(studio, stream, {
      seconds: 3600,
      ppm: 1000,
      jitterMs: 2,
      block: () => tone,
    });
    expect(spread(delays.slice(15 * 50))).toBeLessThan(1);
    stream.end();
    expect(await studio.until(stream.closed)).toMatchObject({ frames: 3600 * 8000 });
    expect(stream.report).toMatchObject({ underruns: 0, skippedFrames: 0 });
  });

  test.each([
    [1000, 0, 1],
    [-1000, 0, 1],
    [-1000, 30, 12],
  ])(
    '%i ppm with %i ms of jitter settles in 15 s, with no click or wobble',
    async (ppm, jitterMs, mostMs) => {
      const studio = new VirtualStudio({ rate: 8000 });
      const stream = studio.stream({ format: mono(8000), live: true, prebufferMs: 80 });
      const delays = await broadcast(studio, stream, {
        seconds: 40,
        ppm,
        jitterMs,
        block: () => tone,
      });
      expect(spread(delays.slice(15 * 50))).toBeLessThan(mostMs);

      const samples = studio.card.samples.slice(8000);
      expect(largestStep(samples)).toBeLessThan(0.9 * 2 * Math.sin((Math.PI * 502) / 8000));
      // The pitch over each quarter of a second, from the drift of the phase. A cent is 578 ppm.
      const phases = cut(Float32Array.from(samples), [2000])
        .slice(0, -1)
        .map((piece) => fitSine(piece, 500, 8000).phase);
      const turn = (angle) => Math.atan2(Math.sin(angle), Math.cos(angle));
      const pitches = phases
        .slice(1)
        .map((phase, i) => (turn(phase - phases[i]) / (2 * Math.PI * 125)) * 1e6);
      expect(largestStep(pitches)).toBeLessThan(578);
      expect(peakOf(pitches)).toBeLessThan(4 * 578);
    },
  );

  test('after a long stall it catches up, and says how much it skipped', async () => {
    const studio = new VirtualStudio({ rate: 8000 });
    const stream = studio.stream({ format: mono(8000), live: true });
    const before = await broadcast(studio, stream, { seconds: 3, block: () => tone });
    await studio.run(1520);
    for (let i = 0; i < 75; i++) stream.write(tone);
    const after = await broadcast(studio, stream, { seconds: 3, block: () => tone });
    expect(Math.abs(after.at(-1) - before.at(-1))).toBeLessThan(12);
    const { skippedFrames } = stream.report;
    stream.end();
    expect(skippedFrames / 8).toBeGreaterThan(1400);
    expect((await studio.until(stream.closed)).frames + skippedFrames).toBe(375 * 160);
  });
});
