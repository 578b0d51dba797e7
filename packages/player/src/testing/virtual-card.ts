// A sound card whose clock is only a number.
import { framesIn, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame } from '@wavepipe/pcm';
import { EXACT_TIMING, periodFor } from '../backends/backend.js';

export class VirtualCard {
  /** Each stretch in which it ran: when it began, its rate, and the two channels. */
  runs = [];
  state = 'plugged';
  openCount = 0;
  isOpen = false;
  keepsTape = true;
  /** It is unplugged in the middle of the call that comes after this many more. */
  callsLeft = Infinity;
  countsPolls = true;
  #run;
  #queue = [];
  #played = 0;

  constructor(studio, { name = 'card', rate, ppm = 0, channels = 2 } = {}) {
    Object.assign(this, { studio, name, onlyRate: rate, ppm, maxChannels: channels });
  }

  get isRunning() {
    return this.#run !== undefined;
  }

  setState(state) {
    this.#advance();
    this.#halt();
    this.state = state;
  }

  /** Every frame that was not silent, with its time, as 16-bit values. */
  get audible() {
    this.#advance();
    return this.runs.flatMap(({ startMs, rate, left, right }) =>
      left
        .map((sample, i) => ({
          ms: startMs + (i * 1000) / rate,
          left: sample * 32768,
          right: right[i] * 32768,
        }))
        .filter((frame) => frame.left !== 0 || frame.right !== 0),
    );
  }

  /** The left channel of everything played, silence included. */
  get samples() {
    this.#advance();
    return this.runs.flatMap((run) => run.left);
  }

  open({ rates, channels, latencyMs }) {
    if (this.state === 'busy') throw new WavepipeError('DEVICE_BUSY', 'The card is busy.');
    const rate = this.onlyRate ?? rates[0];
    const format = { rate, channels: Math.min(channels, this.maxChannels), encoding: 'f32le' };
    const bufferFrames = framesIn(latencyMs, rate);
    let ranDry = false;
    this.openCount++;
    this.isOpen = true;
    return {
      spec: {
        name: this.name,
        format,
        periodFrames: periodFor(latencyMs, rate),
        bufferFrames,
        reserveFrames: bufferFrames >> 2,
        tailFrames: framesIn(60, rate),
        ...EXACT_TIMING,
      },
      poll: (reading) => {
        if (this.countsPolls) this.#countCall();
        ranDry = this.#advance() || (ranDry && !this.#run);
        reading.hasXrun = ranDry;
        reading.frames = ranDry ? 0 : this.#queue.length / format.channels;
      },
      write: (bytes, frames) => {
        this.#countCall();
        if (this.state === 'unplugged')
          throw new WavepipeError('DEVICE_LOST', 'The card has gone.');
        if (this.#queue.length / format.channels + frames > bufferFrames)
          throw new Error('A write would block.');
        this.#queue.push(
          ...new Float32Array(bytes.slice(0, frames * bytesPerFrame(format)).buffer),
        );
        if (this.#run || this.state !== 'plugged') return;
        this.#run = {
          startMs: this.studio.nowMs,
          rate: rate * (1 + this.ppm / 1e6),
          channels: format.channels,
          left: [],
          right: [],
        };
        this.#played = 0;
        this.runs.push(this.#run);
      },
      abort: () => {
        this.#countCall();
        this.#stop();
      },
      close: () => {
        this.#stop();
        this.isOpen = false;
      },
    };
  }

  #countCall() {
    if (this.callsLeft-- > 0) return;
    this.callsLeft = Infinity;
    this.setState('unplugged');
    throw new WavepipeError('DEVICE_LOST', 'The card has gone.');
  }

  #stop() {
    this.#advance();
    this.#halt();
    this.#queue = [];
  }

  #halt() {
    this.#run = undefined;
  }

  /** Plays what is due, and says whether that ran it dry. */
  #advance() {
    const run = this.#run;
    if (!run) return false;
    const due =
      Math.floor(((this.studio.nowMs - run.startMs) * run.rate) / 1000 + 1e-6) - this.#played;
    const samples = this.#queue.splice(0, due * run.channels);
    for (let i = 0; this.keepsTape && i < samples.length; i += run.channels) {
      run.left.push(samples[i]);
      run.right.push(samples[i + run.channels - 1]);
    }
    this.#played += due;
    const ranDry = samples.length < due * run.channels;
    if (ranDry) this.#halt();
    return ranDry;
  }
}
