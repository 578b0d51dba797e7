// One call of play(): its source, a record of what was asked of it, and a judge of what it played.
import { wavHeader } from '@wavepipe/pcm';
import { expect } from 'vitest';
import { play } from '../../packages/wavepipe/src/play/play.js';
import { numbered } from './world.js';

/** Each sound numbers its frames from its own multiple of this. */
export const ID_RANGE = 2 ** 15;
/** A control is heard within the device's buffer, a period and a fade. */
const DELAY_MS = 56;
const RATE = 8000;

/** One WAV file. A tagged one gives all its frames the same number, which survives resampling. */
function wav(firstId, { ms, rate, encoding }, isTagged) {
  const frames = Math.round((ms * rate) / 1000);
  const floats = numbered(firstId, frames);
  if (isTagged) for (let i = 0; i < frames; i++) floats[2 * i] = floats[0];
  const { buffer } = encoding === 'f64le' ? Float64Array.from(floats) : floats;
  const header = wavHeader({ rate, channels: 2, encoding }, buffer.byteLength);
  return { frames, bytes: Buffer.concat([header, Buffer.from(buffer)]) };
}

export class SoundModel {
  /** Each seek that was not refused: its target, and when it was asked and answered. */
  seeks = [];
  /** Each pause, from its answer to the next resume. */
  pauses = [];
  volumes = [{ ms: 0, gain: 1 }];
  looks = [];
  stop;
  /** Set when the sound has settled: its result, or its error's position. */
  result;
  /** A fade ends on a frame of silence, which the tape cannot show. */
  fades = 0;
  #fed = 0;
  #onFed = () => {};

  /** A `slow` source gives one file for each `feed`. A `failing` one then throws. */
  constructor(world, player, index, { files, kind, loop, fadeMs, bufferMs }, isTagged) {
    Object.assign(this, { world, kind, loop, fadeMs, bufferMs, firstId: 1 + index * ID_RANGE });
    this.length = 0;
    const parts = files.map((file) => {
      const { frames, bytes } = wav(this.firstId + (isTagged ? 0 : this.length), file, isTagged);
      this.length += frames;
      return bytes;
    });
    this.durationMs = files.reduce((sum, { ms }) => sum + ms, 0);
    this.error = new Error('The source failed.');
    if (kind === 'failing') this.loop = 1;

    const source = kind === 'bytes' ? Buffer.concat(parts) : this.#trickle(parts);
    this.sound = play(source, { player, queue: 'q', loop: this.loop, fadeMs, bufferMs });
    const settled = this.sound.catch((error) => {
      if (error !== this.error) throw error;
      return { ...error.position, hasFailed: true };
    });
    world.expect('play', settled, (result) => (this.result = { ...result, atMs: world.nowMs }));
  }

  feed(count = 1) {
    this.#fed += count;
    this.#onFed();
  }

  seek(ms) {
    const seek = { ms, askedMs: this.world.nowMs, answeredMs: Infinity };
    this.seeks.push(seek);
    this.fades += 2;
    const answered = this.sound.seek(ms).catch((error) => {
      expect([error.code, this.kind === 'bytes']).toEqual(['UNSUPPORTED_OPERATION', false]);
      this.seeks.splice(this.seeks.indexOf(seek), 1);
    });
    this.world.expect('seek', answered, (position) => {
      seek.answeredMs = this.world.nowMs;
      const isLast = seek === this.seeks.at(-1);
      if (!position || !isLast || this.sound.state === 'ended' || this.kind !== 'bytes') return;
      expect(position.ms, 'the seek missed').toBeCloseTo(Math.min(ms, position.ms), 0);
      expect(position.ms, 'the seek missed').toBeGreaterThan(Math.min(ms, this.durationMs) - 0.3);
    });
  }

  /** `answer` is the promise of a control, the sound's own or one from outside. */
  notePause(answer) {
    const pause = { fromMs: Infinity, toMs: Infinity };
    this.pauses.push(pause);
    this.fades += 2;
    this.world.expect('pause', answer, () => (pause.fromMs = this.world.nowMs));
  }

  noteResume(answer) {
    for (const pause of this.pauses) pause.toMs = Math.min(pause.toMs, this.world.nowMs);
    this.world.expect('resume', answer);
  }

  noteVolume(answer, gain) {
    this.volumes.push({ ms: this.world.nowMs, gain });
    this.world.expect('volume', answer);
  }

  noteStop(answer) {
    const stop = (this.stop ??= { askedMs: this.world.nowMs, answeredMs: Infinity });
    this.fades++;
    this.world.expect('stop', answer, () => {
      stop.answeredMs = Math.min(stop.answeredMs, this.world.nowMs);
    });
  }

  look() {
    this.looks.push({ ms: this.world.nowMs, frames: this.sound.position.frames });
  }

  own(tape) {
    return tape.filter(({ id }) => id >= this.firstId && id < this.firstId + ID_RANGE);
  }

  /** What holds at any rate and speed. */
  judgeControls(own) {
    const { stop, result } = this;
    if (!stop) expect(result.stopped ?? false, 'it says that it was stopped').toBe(false);
    if (stop) {
      const lastMs = own.at(-1)?.ms ?? 0;
      expect(lastMs, 'it played after a stop').toBeLessThan(
        Math.min(stop.answeredMs, stop.askedMs + DELAY_MS),
      );
    }
    for (const { fromMs, toMs } of this.pauses) {
      const during = own.filter(({ ms }) => ms >= fromMs && ms < toMs);
      expect(during.length, 'frames were played while it was paused').toBe(0);
    }
    expect(own.at(-1)?.ms ?? 0, 'it settled early').toBeLessThan(result.atMs);
    if (result.stopped || this.seeks.length > 0) return;
    expect(result.hasFailed ?? false).toBe(this.kind === 'failing');
    expect(result.frames, 'frames were lost').toBe(this.length * this.loop);
    expect(result.ms).toBeCloseTo(this.durationMs * this.loop, -0.5);
  }

  /** What holds when every file has the device's rate. */
  judgeSamples(own) {
    const slack = this.fadeMs > 0 ? this.fades : 0;
    const frames = own.map((frame) => ({ ...frame, index: frame.id - this.firstId }));
    expect(Math.abs(this.result.frames - own.length), 'the count is wrong').toBeLessThanOrEqual(
      slack,
    );
    this.#judgeOrder(frames, slack);
    this.#judgeVolume(frames);

    for (const { ms, frames: shown } of this.looks) {
      const last = frames.findLast((frame) => frame.ms < ms);
      if (!last || this.seeks.some((seek) => seek.askedMs <= ms && seek.answeredMs >= last.ms))
        continue;
      const error = Math.abs(last.index + 1 - shown) % this.length;
      expect(Math.min(error, this.length - error), 'a position was wrong').toBeLessThan(3 + slack);
    }
  }

  /** Each frame follows the one before it, unless a seek that had been asked for leads to it. */
  #judgeOrder(frames, slack) {
    const isNear = (index, wanted) => (index - wanted + this.length) % this.length <= slack;
    const targetOf = ({ ms }) => Math.round((ms * RATE) / 1000);
    const mayStall = this.kind !== 'bytes' || this.bufferMs < 2000 || this.fades > 0;
    let [next, seeks, lastMs] = [0, this.seeks, undefined];
    for (const { index, ms } of frames) {
      if (!isNear(index, next)) {
        const found = seeks.findIndex(
          (seek) => seek.askedMs <= ms && isNear(index, targetOf(seek)),
        );
        if (found < 0) expect.fail(`frame ${index} came in place of ${next}`);
        seeks = seeks.slice(found + 1);
      }
      if (!mayStall && ms - lastMs > 1.5 * (1000 / RATE))
        expect.fail(`a gap before frame ${index}`);
      [next, lastMs] = [index + 1, ms];
    }
    const isPastEnd = this.seeks.some((seek) => targetOf(seek) >= this.length - slack);
    if (!this.result.stopped && !isPastEnd) {
      expect(frames.length, 'nothing was played').toBeGreaterThan(0);
      expect(this.length - next, 'it ended early, and was not stopped').toBeLessThanOrEqual(slack);
    }
  }

  #judgeVolume(frames) {
    for (const { ms, gain } of frames) {
      const latest = this.volumes.findLast((volume) => volume.ms <= ms);
      if (ms < latest.ms + DELAY_MS + this.fadeMs) continue;
      const isRight =
        this.fadeMs > 0 ? gain < latest.gain + 1e-4 : Math.abs(gain - latest.gain) < 1e-4;
      if (!isRight) expect.fail(`it played at a gain of ${gain}, and not ${latest.gain}`);
    }
  }

  async *#trickle(parts) {
    for (const [i, part] of parts.entries()) {
      while (this.#fed <= i) await new Promise((resolve) => (this.#onFed = resolve));
      yield part;
    }
    if (this.kind === 'failing') throw this.error;
  }
}
