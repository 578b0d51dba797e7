// The real engine and real handles on one thread, with a sound card and a clock that are only numbers.
import { framesIn } from '@wavepipe/core';
import { bytesPerFrame } from '@wavepipe/pcm';
import { chooseDevice } from '../backends/backend.js';
import { Engine } from '../engine/engine.js';
import { EngineProxy } from '../workers/engine-proxy.js';
import { resolveOutput } from '../proxies/output-options.js';
import { Input } from '../proxies/input.js';
import { Output } from '../proxies/output.js';
import { ThreadSignals } from '../shared/thread-signals.js';
import { StreamSink } from '../streams/stream-sink.js';
import { StreamSource } from '../streams/stream-source.js';
import { WaveIn } from '../wave/wave-in.js';
import { WaveOut } from '../wave/wave-out.js';
import { VirtualCard } from './virtual-card.js';
import { VirtualMic } from './virtual-mic.js';

export const STEREO = { rate: 48000, channels: 2, encoding: 's16le' };

/** Left counts up from `first` and wraps at 30000; right is `tag`. It is never silent. */
export function counting(frames, first = 1, tag = 8000) {
  const samples = new Int16Array(frames * 2);
  for (let i = 0; i < frames; i++) samples.set([((first - 1 + i) % 30000) + 1, tag], 2 * i);
  return Buffer.from(samples.buffer);
}

export class VirtualStudio {
  nowMs = 1000;
  /** Every state that the device has been reported in. */
  deviceStates = [];
  #toEngine = [];
  #fromEngine = [];
  #signals = new ThreadSignals();
  #seenWork = -1;
  #wakeAtMs = 0;

  constructor({ card, cards = [card], mic, ...options } = {}) {
    this.cards = cards.map((settings) => new VirtualCard(this, settings));
    this.card = this.cards[0];
    this.mic = new VirtualMic(this, mic);
    const list = () => this.cards.filter(({ state }) => state !== 'unplugged');
    const backend = {
      name: 'portaudio',
      defaultLatencyMs: 40,
      list,
      openInput: () => chooseDevice(this.mic.isPlugged ? [this.mic] : []).open(),
      open: (request) => chooseDevice(list(), request.name).open(request),
    };
    this.engine = new Engine({
      loadBackend: async () => backend,
      isRealtime: () => false,
      readTime: (clock) => (clock.nowMs = this.nowMs),
      post: (message) => this.#fromEngine.push(message),
      notify() {},
    });
    this.proxy = new EngineProxy({
      signals: this.#signals,
      now: () => this.nowMs,
      post: (message) => this.#toEngine.push(message),
      setHeld() {},
    });
    this.output = new Output(resolveOutput({ device: '', ...options }), () => this.proxy);
    this.output.on('device', ({ state }) => this.deviceStates.push(state));
  }

  /** Lets both threads work until neither has anything to do at this instant. */
  async #settle() {
    for (;;) {
      const isWoken = this.#toEngine.length > 0 || this.#signals.work !== this.#seenWork;
      if (!isWoken && this.nowMs < this.#wakeAtMs && !this.engine.needsEventLoop) return;
      this.#seenWork = this.#signals.work;
      for (const message of this.#toEngine.splice(0)) this.engine.receive(message);
      this.#wakeAtMs = this.nowMs + this.engine.step();
      if (this.engine.needsEventLoop) {
        await new Promise(setImmediate);
        this.#wakeAtMs = 0;
      }
      for (const message of this.#fromEngine.splice(0)) this.proxy.receive(message);
      this.proxy.collect();
      await this.turn();
    }
  }

  /** Lets the main thread's promises run. */
  async turn() {
    for (let i = 0; i < 8; i++) await undefined;
  }

  /** The main thread is busy for a while, and the audio thread goes on without it. */
  stall(ms) {
    for (
      const endMs = this.nowMs + ms;
      !this.engine.needsEventLoop;
      this.nowMs = Math.min(this.#wakeAtMs, endMs)
    ) {
      for (const message of this.#toEngine.splice(0)) this.engine.receive(message);
      this.#wakeAtMs = this.nowMs + this.engine.step();
      if (this.nowMs === endMs) break;
    }
    this.#wakeAtMs = 0;
  }

  async run(ms) {
    const endMs = this.nowMs + ms;
    for (await this.#settle(); this.nowMs < endMs; await this.#settle())
      this.nowMs = Math.min(this.#wakeAtMs, endMs);
  }

  /** Runs until a promise settles, and gives its value. */
  async until(promise, limitMs = 60_000) {
    let isSettled = false;
    promise.then(
      () => (isSettled = true),
      () => (isSettled = true),
    );
    for (const endMs = this.nowMs + limitMs; ; await this.run(1)) {
      await this.run(0);
      if (isSettled) return promise;
      if (this.nowMs > endMs) throw new Error('The promise never settled.');
    }
  }

  /** A stream, with `closed` for its outcome. Its buffer holds a minute unless told otherwise. */
  stream({ format = STEREO, bufferMs = 60_000, ...options } = {}) {
    let onClose;
    const closed = new Promise(
      (resolve) => (onClose = (reason, frames) => resolve({ reason, frames, ms: this.nowMs })),
    );
    const bufferBytes = framesIn(bufferMs, format.rate) * bytesPerFrame(format);
    return Object.assign(
      new StreamSink(
        this.output,
        { format, bufferMs, bufferBytes, ...options },
        { onChange() {}, onClose },
      ),
      { closed },
    );
  }

  /** A stream that has been given all of its audio. */
  clip(bytes, options) {
    const stream = this.stream(options);
    stream.write(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength));
    stream.end();
    return stream;
  }

  /** The studio's input, under a name that no other studio shares. */
  acquireInput = (options) =>
    Input.acquire({ ...options, device: this.#micName }, () => this.proxy);
  #micName = `mic ${Math.random()}`;

  source(settings, events) {
    return new StreamSource(this.output, settings, events, this.acquireInput);
  }

  waveIn(options) {
    return this.until(WaveIn.openOn(this.acquireInput({}), options));
  }

  waveOut(options) {
    return this.until(WaveOut.openOn(this.output, { format: STEREO, ...options }));
  }
}

/** How a counting signal came out. */
export function judge(frames) {
  let [wrong, gaps] = [0, 0];
  for (let i = 1; i < frames.length; i++) {
    if (frames[i].left !== (frames[i - 1].left % 30000) + 1) wrong++;
    if (frames[i].ms - frames[i - 1].ms > 0.03) gaps++;
  }
  return { heard: frames.length, wrong, gaps };
}
