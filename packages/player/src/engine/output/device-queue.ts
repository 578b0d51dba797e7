import { type Address, bytesPerFrame, encodingIndex, FLOAT } from '@wavepipe/pcm';
import { type OutputDevice, type OutputSpec, Reading } from '../../backends/backend.js';
import type { Mix } from './device-feeder.js';
import { Playhead } from './playhead.js';

/** Past its buffer, a device that has been moving may rest this long before it has stalled. */
const STALL_MS = 150;
/**
 * One that has just been started gets longer: Bluetooth can need a second. So does one that may stand
 * still, unless a stop waits for it, since closing it leaves it in doubt which frames it has played.
 */
const START_STALL_MS = 2000;

/** What is taken back from a server lies this far past its reach, to allow for the way there. */
const RECALL_MARGIN_MS = 4;

/**
 * A fade that is replayed from an inexact position stutters, so it is mixed in behind the queue
 * unless that is longer than this. A rough abort leaves no fade at all, and is the last resort.
 */
const MAX_FADE_WAIT_MS = { instant: 100, rough: 500, never: Infinity };

const BATCH_PERIODS = 6;

/**
 * Where the unheard mix lies in one open device. From the ear backwards: frames that are `inFlight`,
 * in the device's lag and the output's delay; frames in its queue; and frames not yet sent. While
 * the device rests, silence stands in the place of the first, so that the distance from the mix to
 * the ear is always the time that a frame takes.
 */
export class DeviceQueue {
  readonly device: OutputDevice;
  isRunning = false;
  /** Whether the device has played something since it was last started. */
  hasMoved = false;
  /** Whether it has been started since it was last measured. */
  hasJustStarted = false;
  /** Set when the buffer or the device's spec has changed. */
  hasChanged = false;
  /** The spec's, as they have been grown or shrunk. */
  bufferFrames = 0;
  reserveFrames = 0;

  readonly #mix: Mix;
  readonly #playhead: Playhead;
  readonly #reading = new Reading();
  readonly #delayFrames: number;
  readonly #encoding: number;
  readonly #batchFrames: number;
  readonly #encoded: Address;
  #view: Uint8Array = new Uint8Array(0);
  #spec: OutputSpec;
  #resizedFrames = 0;
  #inFlight = 0;
  /** Whether the device has had enough to start, and has not run dry since. */
  #isStarted = false;
  #movedAtMs = 0;
  /** Until when silence has been put behind a device that is left empty; 0 if it is not. */
  #coastedToMs = 0;

  constructor(device: OutputDevice, mix: Mix, delayMs: number) {
    const { clock, history, workspace } = mix;
    const { spec } = device;
    this.device = device;
    this.#mix = mix;
    this.#spec = spec;
    this.#playhead = new Playhead(clock, spec);
    this.#delayFrames = clock.framesIn(delayMs);
    this.#encoding = encodingIndex(spec.format.encoding);
    this.#batchFrames = clock.periodFrames * (spec.takesBatches ? BATCH_PERIODS : 1);
    this.#encoded = workspace.allocate(this.#batchFrames * bytesPerFrame(spec.format));
    this.#fit();
    if (history.length === 0) this.#rest();
    this.#inFlight = history.sent;
  }

  /** The frames that are mixed, and have yet to leave the device's queue. */
  get length(): number {
    return this.#mix.history.length - this.#inFlight;
  }

  get bufferMs(): number {
    return (this.bufferFrames * 1000) / this.#mix.clock.rate;
  }

  /** Whether the device is about to run dry. */
  get isLow(): boolean {
    return this.#mix.history.sent - this.#inFlight <= this.reserveFrames;
  }

  /** How long the queue must be for the device to start; 0 once it has. */
  get missingFrames(): number {
    return this.#isStarted ? 0 : this.#spec.startFrames;
  }

  /** Whether a fade can follow on from where `recall` leaves the sound. */
  get canFade(): boolean {
    return this.#spec.aborts !== 'rough';
  }

  get hasStalled(): boolean {
    const { nowMs, rate } = this.#mix.clock;
    const heldMs = ((this.bufferFrames + this.#spec.lagFrames) * 1000) / rate;
    const stillMs = nowMs - this.#movedAtMs;
    if (!this.isRunning || stillMs <= STALL_MS + heldMs) return false;
    const isExcused =
      !this.hasMoved || (this.#spec.mayStandStill && !this.#mix.mixer.awaitsSilence);
    return !isExcused || stillMs > START_STALL_MS;
  }

  /** Keeps another amount queued from now on, if the device has the room. Says whether it has. */
  resize(bufferMs: number): boolean {
    const frames = this.#mix.clock.framesIn(bufferMs);
    if (frames > (this.#spec.maxBufferFrames ?? this.#spec.bufferFrames)) return false;
    this.#resizedFrames = frames;
    this.#fit();
    return true;
  }

  /** Asks the device how far it has got, and lets go of what was heard. Says whether it ran dry. */
  measure(): boolean {
    const { clock, history, readTime } = this.#mix;
    const playhead = this.#playhead;
    if (!this.isRunning) {
      readTime(clock);
      return false;
    }
    this.#poll();
    if (playhead.hasRunDry) this.#isStarted = false;
    if (this.#spec.tailFrames === 0) this.#coast();

    const heard = (history.sent - playhead.unheard - this.#delayFrames) | 0;
    if (heard > 0) history.retire(heard);
    this.#inFlight = history.sent - Math.max(playhead.unheard - this.#spec.lagFrames, 0);
    if (playhead.hasAdvanced) this.hasMoved = true;
    if (playhead.hasAdvanced || history.sent === this.#inFlight) this.#movedAtMs = clock.nowMs;

    // A position that has had to be set back stands still until the sound has caught up with it.
    clock.isMoving = playhead.isMoving && heard >= 0;
    if (playhead.isMoving && heard < 0) clock.wakeWithinFrames(-heard);
    return playhead.hasRunDry;
  }

  /** How much of the unheard mix will be heard, whatever is done now. */
  beyondRecall(wantsFade: boolean): number {
    const { clock, history } = this.#mix;
    const { aborts, stepFrames } = this.#spec;
    if (!this.isRunning) return history.sent;
    if (this.device.takeBack) {
      this.measure();
      const doubtFrames = this.#playhead.isTight ? 0 : stepFrames;
      const kept = Math.max(this.#inFlight, 0) + doubtFrames + clock.framesIn(RECALL_MARGIN_MS);
      return Math.min(kept, history.length);
    }
    const isClean = aborts !== 'never' && !wantsFade;
    const isExact = aborts === 'instant' && this.#playhead.isExact;
    const isTooLong = this.length * 1000 > MAX_FADE_WAIT_MS[aborts] * clock.rate;
    return isClean || isExact || isTooLong ? this.#outFrames : history.length;
  }

  /** Takes all but the first `kept` frames back from the device. Says how many it kept in the end. */
  recall(kept: number): number {
    const { history } = this.#mix;
    if (!this.isRunning) return kept;
    if (this.device.takeBack) {
      const frames = Math.max(history.sent - kept, 0);
      this.device.takeBack(frames);
      this.#playhead.add(-frames);
      history.sent -= frames;
      return kept;
    }
    this.measure();
    this.#halt();
    return (this.#inFlight = history.sent = this.#outFrames);
  }

  /** Gives the device what it has room for, which starts it. */
  send(): void {
    const { clock, history, workspace } = this.#mix;
    if (!this.isRunning) {
      this.isRunning = true;
      this.hasMoved = false;
      this.#movedAtMs = clock.nowMs;
      this.#playhead.restart();
    }
    // A view empties when the memory under it grows.
    if (this.#view.length === 0) this.#view = workspace.bytes.subarray(this.#encoded);
    // After a change of device, the history can be longer than the new one's buffer.
    const end = Math.min(history.length, this.#inFlight + this.bufferFrames);
    while (history.sent < end) {
      const frames = Math.min(end - history.sent, this.#batchFrames);
      const from = history.addressAt(history.sent);
      const samples = frames * clock.channels;
      workspace.kernels.transcode(this.#encoded, this.#encoding, from, FLOAT, samples);
      this.device.write(this.#view, frames);
      this.#playhead.add(frames);
      history.sent += frames;
    }
    if (!this.#isStarted && history.sent - this.#inFlight >= this.#spec.startFrames)
      this.#isStarted = this.hasJustStarted = true;
  }

  /** Stops the device, which holds nothing but silence. */
  stop(): void {
    this.#halt();
    this.#rest();
  }

  /** Lets go of the device, which the caller closes. What it has not played stays in the history. */
  detach(): void {
    const { clock, history, workspace } = this.#mix;
    // All that a dry device was given is on its way, and must not be played twice.
    if (history.sent > this.#inFlight) history.sent = this.#outFrames;
    history.truncate(Math.max(clock.soundEnd - clock.heardFrame, 0) | 0);
    clock.hasDevice = clock.isMoving = false;
    workspace.free(this.#encoded);
  }

  /** The frames that have left the device altogether, and are in the output's delay. */
  get #outFrames(): number {
    return Math.max(Math.min(this.#inFlight, this.#delayFrames), 0);
  }

  #poll(): void {
    const { clock, readTime } = this.#mix;
    const reading = this.#reading;
    readTime(reading);
    reading.frames = reading.ageMs = 0;
    reading.hasBroken = this.hasJustStarted = false;
    reading.isUrgent = this.#playhead.isSearching;
    this.device.poll(reading);
    // Read again, as a count that is dated too early would put the position ahead.
    readTime(clock);
    if (this.device.spec !== this.#spec) this.#fit();
    this.#playhead.follow(reading);
  }

  /** A file is given no silence, so the clock alone takes its last frames through the delay. */
  #coast(): void {
    const { clock, history } = this.#mix;
    if (this.#delayFrames === 0 || this.#playhead.unheard > 0 || history.sent < history.length) {
      this.#coastedToMs = 0;
      return;
    }
    this.#coastedToMs ||= clock.nowMs;
    const dueFrames = ((clock.nowMs - this.#coastedToMs) * clock.rate) / 1000;
    const frames = Math.min(dueFrames, this.#delayFrames) | 0;
    history.pad(frames);
    history.sent += frames;
    this.#coastedToMs += (frames * 1000) / clock.rate;
    this.#playhead.isMoving = true;
  }

  #fit(): void {
    const { clock, history } = this.#mix;
    const spec = (this.#spec = this.#playhead.timing = this.device.spec);
    const leastFrames = Math.min(spec.startFrames + 2 * clock.periodFrames, spec.bufferFrames);
    this.bufferFrames = Math.max(this.#resizedFrames || spec.bufferFrames, leastFrames);
    this.reserveFrames = Math.round((spec.reserveFrames * this.bufferFrames) / spec.bufferFrames);
    clock.bufferFrames = this.bufferFrames + spec.lagFrames + this.#delayFrames;
    history.fit();
    this.hasChanged = true;
  }

  #halt(): void {
    this.isRunning = this.#isStarted = this.#mix.clock.isMoving = false;
    this.#coastedToMs = 0;
    this.device.abort();
  }

  #rest(): void {
    const { history } = this.#mix;
    history.truncate(0);
    history.pad(this.#spec.lagFrames + this.#delayFrames);
    this.#inFlight = history.sent = history.length;
  }
}
