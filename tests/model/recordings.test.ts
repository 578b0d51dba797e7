// Random sequences of recordings, readers and losses of the microphone, beside a stream that plays.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { spokenAtMs } from '../../packages/player/src/testing/virtual-mic.js';
import { numbered, World } from './world.js';

const RATE = 8000;
const FRAME_MS = 1000 / RATE;
const DUCK = 0.25;
const OPS =
  'record record record stop destroy read read run run run run stall unplug play play hush flush mute mute';

class RecordingModel {
  samples = [];
  overruns = [];
  chunkLengths = [];
  /** The times of the calls of `setMuted`, which mute and unmute by turns. */
  muteChanges = [];

  constructor(world, player, { isLazy, ...options }) {
    if (options.from === 'mix') options.channel = options.muteWhilePlaying = undefined;
    Object.assign(this, { world, ...options, startMs: world.nowMs });
    const format = {
      rate: options.rate,
      channels: options.from === 'mix' ? 2 : 1,
      encoding: 'f32le',
    };
    this.mic = player
      .record({ ...options, rate: undefined, format })
      .on('overrun', ({ frames }) => this.overruns.push(frames));
    world.expect(
      'close',
      new Promise((resolve, reject) => this.mic.on('close', resolve).on('error', reject)),
    );
    if (!isLazy) this.read();
  }

  read() {
    if (this.mic.listenerCount('data') > 0) return;
    this.mic.on('data', ({ buffer }) => {
      this.chunkLengths.push(buffer.byteLength / 4 / this.mic.format.channels);
      for (const sample of new Float32Array(buffer))
        this.samples.push(this.channel ? 0 - sample : sample);
    });
  }

  toggleMute() {
    const isFromStart = !this.mic.muted && this.mic.position.frames === 0;
    if (isFromStart) this.muteChanges = [0];
    else this.muteChanges.push(this.world.nowMs);
    this.world.expect('setMuted', this.mic.setMuted(!this.mic.muted));
  }

  stop() {
    this.stopMs ??= this.world.nowMs;
    this.world.expect('stop', this.mic.stop(), ({ frames }) => (this.stoppedAt = frames));
  }

  destroy() {
    this.stopMs ??= this.world.nowMs;
    this.isDestroyed ||= !this.mic.readableEnded;
    this.mic.destroy();
  }

  /** `doubtMs` is how coarse the microphone is. */
  judge({ doubtMs, wasAway }) {
    const { samples, mic, startMs, stopMs } = this;
    const lost = this.overruns.reduce((sum, frames) => sum + frames, 0);
    if (this.isDestroyed) return;
    expect(mic.readableEnded).toBe(true);
    expect(this.stoppedAt).toBe(samples.length / mic.format.channels);
    if (this.chunkFrames) {
      expect(
        this.chunkLengths.slice(0, -1).filter((frames) => frames !== this.chunkFrames),
      ).toEqual([]);
      expect(this.chunkLengths.at(-1) ?? 0).toBeLessThanOrEqual(this.chunkFrames);
    }
    // Nothing is lost to a reader that keeps up, with a buffer that outlasts the stalls.
    if (!wasAway && stopMs - startMs < 0.9 * this.bufferMs) expect(lost).toBe(0);
    const accountedMs = ((this.stoppedAt + lost) * 1000) / this.rate;
    const slackMs = doubtMs + 0.5 * (1 + this.overruns.length);
    expect(accountedMs, 'more than was spoken').toBeLessThanOrEqual(stopMs - startMs + slackMs);
    if (!wasAway && this.stoppedAt > 0)
      expect(accountedMs, 'a loss was not reported').toBeGreaterThanOrEqual(
        stopMs - startMs - slackMs,
      );
    if (this.from === 'mix' || this.rate !== RATE || samples.length === 0) return;

    const times = samples.map((sample) => spokenAtMs(sample, RATE));
    const worstMs = times.reduce(
      (worst, ms, i) => (i % 7 || ms === 0 ? worst : Math.max(worst, Math.abs(mic.timeOf(i) - ms))),
      0,
    );
    expect(worstMs, 'timeOf').toBeLessThan(doubtMs + 0.5);
    // Muted frames do not tell when they were spoken. `judgeMuting` checks where they lie.
    if (samples.includes(0)) return;
    expect(times[0], 'from before its start').toBeGreaterThanOrEqual(startMs - doubtMs - FRAME_MS);
    expect(times.at(-1), 'from after its stop').toBeLessThan(stopMs + FRAME_MS);
    const holes = times
      .slice(1)
      .map((ms, i) => Math.round((ms - times[i]) / FRAME_MS) - 1)
      .filter(Boolean);
    expect(
      holes.every((frames) => frames > 0),
      'a frame was repeated',
    ).toBe(true);
    holes.forEach((frames, i) =>
      expect(Math.abs(frames - this.overruns[i]), 'a loss was miscounted').toBeLessThanOrEqual(
        2 + doubtMs / FRAME_MS,
      ),
    );
    expect(this.overruns.length - holes.length, 'a loss was made up').toBeLessThanOrEqual(1);
  }

  /** A frame is silent if it was captured while muted or during playback, and otherwise is not. */
  judgeMuting(tape, wasAway) {
    if (this.from === 'mix' || this.isDestroyed) return;
    const tailMs = this.muteWhilePlaying === true ? 300 : this.muteWhilePlaying;
    const soundsMs =
      tailMs === undefined ? [] : tape.filter(({ gain }) => gain > 0.002).map(({ ms }) => ms);
    // Muting may start early by its lead of 30 ms, a step of 5 ms, and the time between two passes.
    // That time is 10 ms, or 200 ms while the microphone is away.
    const leadMs = 36 + (wasAway ? 200 : 10);
    const isMutedAt = (ms) =>
      this.muteChanges.filter((changeMs) => changeMs <= ms).length % 2 === 1;
    const hasSoundIn = (fromMs, toMs) => soundsMs.some((ms) => ms >= fromMs && ms <= toMs);
    for (let i = 0; i < this.samples.length; i += 11) {
      const ms = this.mic.timeOf(i);
      if (this.muteChanges.some((changeMs) => Math.abs(changeMs - ms) < 0.5)) continue;
      if (isMutedAt(ms) || hasSoundIn(ms - tailMs + 1, ms))
        expect(this.samples[i], `the frame at ${ms} ms was not muted`).toBe(0);
      else if (!hasSoundIn(ms - tailMs - 6, ms + leadMs))
        expect(this.samples[i], `the frame at ${ms} ms was muted`).not.toBe(0);
    }
  }

  /** The mix holds the very frames that the card played while it was being recorded. */
  judgeMix(tape) {
    if (
      this.from !== 'mix' ||
      this.rate !== RATE ||
      this.isDestroyed ||
      this.overruns.length > 0 ||
      this.muteChanges.length > 0
    )
      return;
    const ids = [];
    for (let at = 0; at < this.samples.length; at += 2) {
      if (this.samples[at + 1] !== 0)
        ids.push(Math.round((2 ** 19 * this.samples[at]) / this.samples[at + 1]));
    }
    const within = (marginMs) =>
      tape
        .filter(({ ms }) => ms >= this.startMs + marginMs && ms < this.stopMs - marginMs)
        .map(({ id }) => id);
    expect(within(-1).join()).toContain(ids.join());
    expect(ids.join()).toContain(within(1).join());
  }
}

/** The stream is lowered while a recording with `duck` runs, and at no other time. */
function judgeDucking(models, tape) {
  const duckers = models.filter(({ duck }) => duck);
  tape.forEach(({ ms, gain }, i) => {
    if (duckers.some(({ startMs, stopMs }) => ms > startMs + 100 && ms < stopMs))
      expect(gain, 'it was not lowered').toBeLessThanOrEqual(DUCK);
    else if (!duckers.some(({ startMs, stopMs }) => ms >= startMs && ms < stopMs + 400))
      expect(gain < 1 && gain === tape[i + 1]?.gain, 'it stayed lowered').toBe(false);
  });
}

async function perform(world, steps, doubtMs) {
  const players = [await world.connect(), await world.connect()];
  const stream = players[0].createStream({
    format: { rate: RATE, channels: 2, encoding: 'f32le' },
    bufferMs: 9000,
  });
  const models = [];
  let [written, wasAway] = [0, false];
  await world.run(0);

  for (const [op, index, amount, options] of steps) {
    const model = models[index % models.length];
    const actions = {
      record() {
        if (models.length === 4) return;
        models.push(new RecordingModel(world, players[index % 2], options));
        return world.run(0);
      },
      stop: () => model?.stop(),
      destroy: () => model?.destroy(),
      read: () => model?.read(),
      play: () => void stream.write(numbered(1 + (written += 8 * amount) - 8 * amount, 8 * amount)),
      hush: () => void stream.write(new Float32Array(2 * 8 * amount)),
      mute: () => model?.toggleMute(),
      flush: () => world.expect(op, stream.flush()),
      stall: () => world.stall(3 * amount),
      run: () => world.run(amount),
      async unplug() {
        wasAway = true;
        world.mic.isPlugged = false;
        await world.run(amount);
        if (index === 0) model?.stop();
        await world.run(amount);
        world.mic.isPlugged = true;
      },
    };
    const acting = actions[op]();
    if (acting) await acting;
  }

  for (const model of models) model.stop();
  await world.run(100);
  expect(world.mic.isOpen, 'the microphone was left open').toBe(false);
  if (models.every(({ from }) => from === 'mix')) expect(world.mic.openCount).toBe(0);
  for (const model of models) model.read();
  stream.destroy();
  await world.settleAll();
  const { tape } = world;
  for (const model of models) {
    model.judge({ doubtMs, wasAway });
    model.judgeMix(tape);
    model.judgeMuting(tape, wasAway);
  }
  if (!wasAway) judgeDucking(models, tape);
}

test.each([
  ['an exact microphone', 1, 1],
  ['one that gives 5 ms at a time', 40, 1],
  ['one channel of two', 1, 2],
])(
  'from %s, every frame is recorded once and in order, with its time, or is reported lost',
  (_, stepFrames, channels) => {
    const options = fc.record({
      rate: fc.constantFrom(RATE, RATE, 11025, 6000),
      from: fc.constantFrom('microphone', 'microphone', 'mix'),
      bufferMs: fc.constantFrom(2000, 100),
      isLazy: fc.boolean(),
      chunkFrames: fc.constantFrom(undefined, undefined, 7, 512, 1000),
      channel: channels === 1 ? fc.constant(undefined) : fc.nat(1),
      duck: fc.constantFrom(undefined, undefined, DUCK),
      muteWhilePlaying: fc.constantFrom(undefined, undefined, undefined, true, 20),
    });
    const step = fc.tuple(fc.constantFrom(...OPS.split(' ')), fc.nat(3), fc.nat(150), options);
    return fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 25, size: 'max' }), (steps) =>
        World.with([RATE], (world) => perform(world, steps, (stepFrames - 1) * FRAME_MS), {
          rate: RATE,
          stepFrames,
          channels,
        }),
      ),
    );
  },
);

test('a stream that runs out while it is being lowered is fully lowered when it continues', () => {
  const options = { rate: RATE, from: 'microphone', bufferMs: 2000, duck: DUCK };
  const steps = [
    ['play', 0, 10],
    ['record', 0, 0, options],
    ['run', 0, 50],
    ['play', 0, 31],
    ['run', 0, 51],
  ];
  return World.with([RATE], (world) => perform(world, steps, 0), { rate: RATE });
});
