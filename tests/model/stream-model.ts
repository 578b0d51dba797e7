// What a stream promises, as a record of what was asked of it and said by it, and a judge of that.
import { once } from 'node:events';
import { expect } from 'vitest';
import { numbered } from './world.js';

/** Each stream numbers its frames from its own multiple of this. */
const ID_RANGE = 2 ** 16;
/** The device's buffer, and a period. */
const BUFFER_MS = 50;

export class StreamModel {
  written = 0;
  /** Each flush and stop: how much was written by then, and when it was asked and answered. */
  cuts = [];
  /** Each pause, from its answer to its resume. */
  pauses = [];
  /** Each position given, and when. */
  positions = [];
  /** Each `heard()` and `finish`: how much was written before it, and when it came. */
  marks = [];
  /** A fade ends on a frame of silence, which the tape cannot show. */
  fades = 0;
  /** Set while the sound may have been halted in a way that its client cannot know of yet. */
  isInDoubt = false;
  #shown = 0;

  /** A mute stream writes zeros: it takes part in the mix, and leaves the tape to the others. */
  constructor(world, player, index, { rate, isMute, ...options }) {
    Object.assign(this, {
      world,
      rate,
      isMute,
      fadeMs: options.fadeMs,
      firstId: 1 + index * ID_RANGE,
    });
    const format = { rate, channels: 2, encoding: 'f32le' };
    this.stream = player.createStream({ ...options, format, queue: isMute ? undefined : 'heard' });
    this.stream.on('finish', () => this.marks.push({ written: this.written, ms: world.nowMs }));
    world.expect('close', once(this.stream, 'close'), () => this.#say(this.stream.position));
  }

  /** The audio is written as a Blob if `asBlob` is set. Reading that takes a few microtasks. */
  write(frames, asBlob = false) {
    if (!this.stream.writable || this.stream.stopped || this.written + frames >= ID_RANGE) return;
    const samples = this.isMute
      ? new Int16Array(2 * frames)
      : numbered(this.firstId + this.written, frames);
    const blob = { size: samples.byteLength, slice() {}, arrayBuffer: async () => samples.buffer };
    this.stream.write(asBlob && !this.isMute ? blob : samples);
    this.written += frames;
  }

  end() {
    if (this.stream.writable) this.stream.end();
  }

  heard() {
    const { written, world } = this;
    const heard = this.stream.heard();
    world.expect('heard', heard, (position) => {
      this.marks.push({ written, ms: world.nowMs });
      this.#say(position);
    });
    return heard;
  }

  pause(outsider) {
    const pause = { fromMs: Infinity, toMs: Infinity };
    this.pauses.push(pause);
    this.fades++;
    this.#ask('pause', outsider, (position) => {
      pause.fromMs = this.world.nowMs;
      pause.frames = position?.frames;
    });
  }

  resume(outsider) {
    for (const pause of this.pauses) pause.toMs = Math.min(pause.toMs, this.world.nowMs);
    this.#ask('resume', outsider);
  }

  cut(op, outsider) {
    const cut = {
      written: outsider ? Infinity : this.written,
      askedMs: this.world.nowMs,
      turn: this.world.turns,
      isOutside: Boolean(outsider),
    };
    this.cuts.push(cut);
    this.fades++;
    this.#ask(op, outsider, (position) =>
      Object.assign(cut, { answeredMs: this.world.nowMs, frames: position?.frames }),
    );
  }

  /** Reads `position`. */
  look() {
    const { position } = this.stream;
    if (!this.isInDoubt) {
      expect(position.frames, 'the position ran backwards').toBeGreaterThanOrEqual(this.#shown - 2);
      this.#say(position);
    }
    this.#shown = this.isInDoubt ? 0 : position.frames;
  }

  /** What holds at any rate and speed. */
  judgeCounts() {
    const { frames } = this.stream.position;
    for (const position of this.positions)
      expect(position.frames, 'a position was taken back').toBeLessThanOrEqual(frames + 2);
    expect(frames).toBeLessThanOrEqual(this.written);
    const lastCut = Math.max(0, ...this.cuts.map(({ written }) => written));
    if (this.stream.writableFinished)
      expect(frames, 'frames were not counted').toBeGreaterThanOrEqual(this.written - lastCut);
    const answers = this.cuts.map((cut) => cut.frames).filter((answer) => answer !== undefined);
    expect(answers, 'a cut ran backwards').toEqual(answers.toSorted((a, b) => a - b));
  }

  /**
   * What holds when the stream has the device's rate. A device that was away replays the mix that it
   * had not played, which a cut cannot take back if another stream is in it.
   */
  judgeSamples(tape, mayReplay) {
    const own = tape
      .filter(({ id }) => id >= this.firstId && id < this.firstId + ID_RANGE)
      .map(({ ms, id }) => ({ ms, index: id - this.firstId }));
    const heardBy = (ms) => own.findLastIndex((frame) => frame.ms < ms) + 1;
    const isDropped = (from, to, ms) =>
      this.cuts.some(({ written, askedMs }) => written >= to && written > from && askedMs <= ms);

    let [next, silent] = [0, 0];
    for (const { index } of own) {
      if (index < next) expect.fail(`frame ${index} was repeated`);
      if (index > next && !this.cuts.some(({ written }) => written === index)) {
        const start = Math.max(
          next,
          ...this.cuts.map(({ written }) => (written < index ? written : 0)),
        );
        if ((silent += index - start) > this.fades)
          expect.fail(`frames ${start} to ${index} were lost`);
      }
      next = index + 1;
    }

    const { frames } = this.stream.position;
    expect(frames, 'the last position is early').toBeLessThanOrEqual(own.length + this.fades);
    for (const position of this.positions)
      expect(position.frames, 'a position was early').toBeLessThanOrEqual(
        heardBy(position.ms) + this.fades + 2,
      );
    for (const { written, ms } of this.marks) {
      const reached = own[heardBy(ms) - 1]?.index ?? -1;
      if (!isDropped(reached, written, ms))
        expect(reached + 1 + this.fades, 'heard() or finish was early').toBeGreaterThanOrEqual(
          written,
        );
    }
    if (mayReplay) return own;

    expect(frames, 'the last position is late').toBeGreaterThanOrEqual(own.length);
    this.cuts.forEach((cut, i) => {
      const before = own.filter(({ index }) => index < cut.written);
      const fadeMs = cut.isOutside ? Math.min(this.fadeMs, 50) : this.fadeMs;
      expect(before.at(-1)?.ms ?? 0, 'dropped audio sounded').toBeLessThanOrEqual(
        Math.min(cut.answeredMs, cut.askedMs + BUFFER_MS + fadeMs),
      );
      if (cut.frames !== undefined && !this.cuts.slice(0, i).some(({ isOutside }) => isOutside)) {
        expect(cut.frames, 'a cut gave a late position').toBeGreaterThanOrEqual(before.length);
        expect(cut.frames, 'a cut gave an early position').toBeLessThanOrEqual(
          before.length + this.fades,
        );
      }
      const previous = this.cuts[i - 1];
      if (previous?.askedMs === cut.askedMs && previous.turn === cut.turn) {
        expect(
          before.filter(({ index }) => index >= previous.written),
          'audio between two cuts sounded',
        ).toEqual([]);
      }
    });
    for (const { fromMs, toMs } of this.pauses) {
      expect(
        own.filter(({ ms }) => ms >= fromMs && ms < toMs),
        'it sounded while paused',
      ).toEqual([]);
    }
    return own;
  }

  #say({ frames }) {
    this.positions.push({ frames, ms: this.world.nowMs });
  }

  #ask(op, outsider, onAnswer) {
    this.isInDoubt ||= Boolean(outsider);
    const isGone = (error) => error.code === 'NO_SUCH_STREAM' || Promise.reject(error);
    const asked = outsider
      ? outsider[op](this.stream.id)
          .catch(isGone)
          .then(() => {})
      : this.stream[op]();
    this.world.expect(op, asked, (position) => {
      if (position) this.#say(position);
      onAnswer?.(position);
    });
  }
}
