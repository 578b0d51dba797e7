import { type Address, bytesPerFrame, encodingIndex, FLOAT } from '@wavepipe/pcm';
import { type OutputDevice, type OutputSpec, DeviceReading } from '../../backends/backend.js';
import type { OutputMix } from './output-mix.js';
import { PositionEstimator } from './position-estimator.js';

/** A device has stalled if it makes no progress for this much longer than its buffer lasts. */
const STALL_MS = 150;
/**
 * A longer limit for a device that has just started, since Bluetooth can need a second. It also
 * applies to a device that `survivesStalls`, unless a stop is waiting, because closing that device
 * leaves it unknown which frames it played.
 */
const START_STALL_MS = 2000;
/** A device that takes nothing may be waiting for more audio, so its buffer grows this often. */
const STILL_PERIOD_MS = 500;

/**
 * A rewind leaves this much extra in a server's queue, which may play while the request travels.
 */
const REWIND_MARGIN_MS = 4;

/**
 * How long a queue a fade may wait behind, for each kind of abort. Aborting at an inexact position
 * makes the fade stutter, and a rough abort leaves no fade at all, so both are used only for longer
 * queues.
 */
const MAX_FADE_WAIT_MS = { instant: 100, rough: 500, never: Infinity };

/** The most periods in one write, for a device that `takesBatches`. */
const BATCH_PERIODS = 6;

/**
 * - `stopped`: the device has had nothing since it was opened or aborted.
 * - `filling`: it has too few frames to start, or to restart after an underrun.
 * - `started`: it has enough, and has not been polled since.
 * - `playing`: it has been polled since it started.
 */
type Phase = 'stopped' | 'filling' | 'started' | 'playing';

/**
 * Sends the unheard mix to one open device, and tracks where each part of it is. Oldest first, the
 * unheard mix consists of:
 * - frames *in flight*, which have left the queue and are in the device's lag or `outputDelayMs`;
 * - frames in the device's queue;
 * - frames that have not been sent yet.
 *
 * While the device is stopped, silence stands in for the frames in flight. So the length of the
 * unheard mix is always the time until a newly mixed frame is heard.
 */
export class DeviceQueue {
  readonly device: OutputDevice;
  phase: Phase = 'stopped';
  /** Whether the device has played something since it was last stopped. */
  hasMoved = false;
  /** Incremented whenever the buffer's size or the device's spec changes. */
  revision = 0;
  /** The spec's `bufferFrames` and `reserveFrames`, scaled by any `resize`. */
  bufferFrames = 0;
  reserveFrames = 0;

  readonly #mix: OutputMix;
  readonly #estimator: PositionEstimator;
  readonly #reading = new DeviceReading();
  readonly #delayFrames: number;
  readonly #encoding: number;
  readonly #batchFrames: number;
  readonly #encoded: Address;
  #view: Uint8Array = new Uint8Array(0);
  #spec: OutputSpec;
  #resizedFrames = 0;
  #inFlight = 0;
  #movedAtMs = 0;
  #stillPeriods = 0;
  /** The time up to which `#coast` has added silence, or 0 while it is not doing so. */
  #coastedToMs = 0;

  constructor(device: OutputDevice, mix: OutputMix, delayMs: number) {
    const { clock, unheard, workspace } = mix;
    const { spec } = device;
    this.device = device;
    this.#mix = mix;
    this.#spec = spec;
    this.#estimator = new PositionEstimator(clock, spec);
    this.#delayFrames = clock.framesIn(delayMs);
    this.#encoding = encodingIndex(spec.format.encoding);
    this.#batchFrames = clock.periodFrames * (spec.takesBatches ? BATCH_PERIODS : 1);
    this.#encoded = workspace.allocate(this.#batchFrames * bytesPerFrame(spec.format));
    this.#fit();
    if (unheard.length === 0) this.#resetUnheard();
    this.#inFlight = unheard.sent;
  }

  get isRunning(): boolean {
    return this.phase !== 'stopped';
  }

  /** How many mixed frames have yet to leave the device's queue, including those not sent yet. */
  get length(): number {
    return this.#mix.unheard.length - this.#inFlight;
  }

  get bufferMs(): number {
    return (this.bufferFrames * 1000) / this.#mix.clock.rate;
  }

  /** Whether the device is about to underrun. */
  get isLow(): boolean {
    return this.#mix.unheard.sent - this.#inFlight <= this.reserveFrames;
  }

  /**
   * How long the queue must be for the device to start; 0 once it is known to have. A server can
   * take one cycle unnoticed, and then waits for another whole cycle.
   */
  get missingFrames(): number {
    const isStarting =
      this.phase === 'stopped' || this.phase === 'filling' || this.#estimator.isWaiting;
    return isStarting ? this.#spec.startFrames : 0;
  }

  /** Whether the device has taken nothing for so long that it should be given a full buffer. */
  get isStill(): boolean {
    return this.#stillPeriods > 0;
  }

  /** Whether a fade can continue the sound from where `rewind` leaves it. */
  get canFade(): boolean {
    return this.#spec.aborts !== 'rough';
  }

  get hasStalled(): boolean {
    const { nowMs, rate } = this.#mix.clock;
    const heldMs = ((this.bufferFrames + this.#spec.lagFrames) * 1000) / rate;
    const stillMs = nowMs - this.#movedAtMs;
    if (!this.isRunning || stillMs <= STALL_MS + heldMs) return false;
    const isExcused =
      !this.hasMoved || (this.#spec.survivesStalls && !this.#mix.mixer.awaitsSilence);
    return !isExcused || stillMs > START_STALL_MS;
  }

  /** Returns true once for each STILL_PERIOD_MS in which the device has taken nothing. */
  takeStillPeriod(): boolean {
    const before = this.#stillPeriods;
    const stillMs = this.isRunning ? this.#mix.clock.nowMs - this.#movedAtMs : 0;
    this.#stillPeriods = (stillMs / STILL_PERIOD_MS) | 0;
    return this.#stillPeriods > before;
  }

  /**
   * Changes how much is kept queued. Returns false, and changes nothing, if the device has no room.
   */
  resize(bufferMs: number): boolean {
    const frames = this.#mix.clock.framesIn(bufferMs);
    if (frames > (this.#spec.maxBufferFrames ?? this.#spec.bufferFrames)) return false;
    this.#resizedFrames = frames;
    this.#fit();
    return true;
  }

  /**
   * Polls the device, and drops what has been heard from the unheard mix. Returns true on an
   * underrun.
   */
  measure(): boolean {
    const { clock, unheard, readTime } = this.#mix;
    const estimator = this.#estimator;
    if (!this.isRunning) {
      readTime(clock);
      return false;
    }
    this.#poll();
    if (estimator.hasUnderrun) this.phase = 'filling';
    else if (this.phase === 'started') this.phase = 'playing';
    const isCoasting = this.#spec.omitsPadding === true && this.#coast();
    const isMoving = estimator.isMoving || isCoasting;

    if (estimator.hasAdvanced) this.hasMoved = true;
    let heard = (unheard.sent - estimator.unheardFrames - this.#delayFrames) | 0;
    // A card is trusted to have started, but no sound ends before the card has shown that.
    if (!this.hasMoved && !isCoasting && clock.soundEnd > clock.heardFrame)
      heard = Math.min(heard, clock.soundEnd - clock.heardFrame - 1) | 0;
    if (heard > 0) unheard.retire(heard);
    this.#inFlight = unheard.sent - Math.max(estimator.unheardFrames - this.#spec.lagFrames, 0);
    if (estimator.hasAdvanced || unheard.sent === this.#inFlight) this.#movedAtMs = clock.nowMs;

    // If the estimate has moved backwards, the position stands still until the sound catches up.
    clock.isMoving = isMoving && heard >= 0;
    if (isMoving && heard < 0) clock.wakeWithinFrames(-heard);
    return estimator.hasUnderrun;
  }

  /** How many frames of the unheard mix can no longer be rewound, or are better left to play. */
  committedFrames(wantsFade: boolean): number {
    const { clock, unheard } = this.#mix;
    const { aborts, stepFrames } = this.#spec;
    if (!this.isRunning) return unheard.sent;
    if (this.device.rewind) {
      this.measure();
      const errorFrames = this.#estimator.isAccurate ? 0 : stepFrames;
      const kept = Math.max(this.#inFlight, 0) + errorFrames + clock.framesIn(REWIND_MARGIN_MS);
      return Math.min(kept, unheard.length);
    }
    const isClean = aborts !== 'never' && !wantsFade;
    const isExact = aborts === 'instant' && this.#estimator.isExact;
    const isTooLong = this.length * 1000 > MAX_FADE_WAIT_MS[aborts] * clock.rate;
    return isClean || isExact || isTooLong ? this.#outFrames : unheard.length;
  }

  /**
   * Rewinds the device so that only the first `kept` frames play. Returns how many it really kept.
   */
  rewind(kept: number): number {
    const { unheard } = this.#mix;
    if (!this.isRunning) return kept;
    if (this.device.rewind) {
      const frames = Math.max(unheard.sent - kept, 0);
      this.device.rewind(frames);
      this.#estimator.add(-frames);
      unheard.keepSent(kept);
      return kept;
    }
    this.measure();
    this.#halt();
    unheard.keepSent(this.#outFrames);
    return (this.#inFlight = unheard.sent);
  }

  /** Sends the device as much of the unheard mix as it has room for, which starts it. */
  send(): void {
    const { clock, unheard, workspace } = this.#mix;
    if (!this.isRunning) {
      this.phase = 'filling';
      this.hasMoved = false;
      this.#movedAtMs = clock.nowMs;
      this.#estimator.restart();
    }
    // A view becomes empty when the WebAssembly memory grows, and must then be made again.
    if (this.#view.length === 0) this.#view = workspace.bytes.subarray(this.#encoded);
    // After a change of device, the unheard mix can be longer than the new device's buffer.
    let end = Math.min(unheard.length, this.#inFlight + this.bufferFrames);
    // The estimate runs on for a moment after a card has stopped, and a write would then never return.
    const { capacityFrames, lagFrames } = this.#spec;
    if (capacityFrames !== undefined)
      end = Math.min(
        end,
        unheard.sent + capacityFrames + lagFrames - this.#estimator.countedFrames,
      );
    while (unheard.sent < end) {
      const frames = Math.min(end - unheard.sent, this.#batchFrames);
      const from = unheard.addressAt(unheard.sent);
      const samples = frames * clock.channels;
      workspace.kernels.transcode(this.#encoded, this.#encoding, from, FLOAT, samples);
      this.device.write(this.#view, frames);
      this.#estimator.add(frames);
      unheard.markSent(frames);
    }
    if (this.phase === 'filling' && unheard.sent - this.#inFlight >= this.#spec.startFrames)
      this.phase = 'started';
  }

  /** Stops the device, which holds nothing but silence. */
  stop(): void {
    this.#halt();
    this.#resetUnheard();
  }

  /**
   * Stops using the device, which the caller closes. What it has not played stays in the unheard
   * mix.
   */
  detach(): void {
    const { clock, unheard, workspace } = this.#mix;
    // The queued frames go to the next device. If there are none, all that was sent is in flight,
    // and must not be played twice.
    if (unheard.sent > this.#inFlight) unheard.keepSent(this.#outFrames);
    unheard.truncate(Math.max(clock.soundEnd - clock.heardFrame, 0) | 0);
    clock.isMoving = false;
    workspace.free(this.#encoded);
  }

  /** How many frames have left the device altogether, and are in `outputDelayMs`. */
  get #outFrames(): number {
    return Math.max(Math.min(this.#inFlight, this.#delayFrames), 0);
  }

  #poll(): void {
    const { clock, readTime } = this.#mix;
    const reading = this.#reading;
    readTime(reading);
    reading.frames = reading.ageMs = 0;
    reading.hasXrun = false;
    reading.isUrgent = this.#estimator.isSearching;
    this.device.poll(reading);
    // Read the time again. A time from before the device's call would make the position early.
    readTime(clock);
    if (this.device.spec !== this.#spec) this.#fit();
    this.#estimator.update(reading);
  }

  /**
   * Moves a sound's last frames through `outputDelayMs` by the clock, for a device that gets no
   * silence to push them through. Returns true while it does so.
   */
  #coast(): boolean {
    const { clock, unheard } = this.#mix;
    if (
      this.#delayFrames === 0 ||
      this.#estimator.unheardFrames > 0 ||
      unheard.sent < unheard.length
    ) {
      this.#coastedToMs = 0;
      return false;
    }
    this.#coastedToMs ||= clock.nowMs;
    const dueFrames = ((clock.nowMs - this.#coastedToMs) * clock.rate) / 1000;
    const frames = Math.min(dueFrames, this.#delayFrames) | 0;
    unheard.pad(frames);
    unheard.markSent(frames);
    this.#coastedToMs += (frames * 1000) / clock.rate;
    return true;
  }

  /** Takes up the device's current spec and the wanted size of the buffer. */
  #fit(): void {
    const { clock, unheard } = this.#mix;
    const spec = (this.#spec = this.device.spec);
    this.#estimator.setTiming(spec);
    const leastFrames = Math.min(spec.startFrames + 2 * clock.periodFrames, spec.bufferFrames);
    this.bufferFrames = Math.max(this.#resizedFrames || spec.bufferFrames, leastFrames);
    this.reserveFrames = Math.round((spec.reserveFrames * this.bufferFrames) / spec.bufferFrames);
    clock.bufferFrames = this.bufferFrames + spec.lagFrames + this.#delayFrames;
    unheard.fit();
    this.revision++;
  }

  #halt(): void {
    this.phase = 'stopped';
    this.#mix.clock.isMoving = false;
    this.#coastedToMs = 0;
    this.device.abort();
  }

  /** Replaces the unheard mix with the silence that stands in for frames in flight. */
  #resetUnheard(): void {
    const { unheard } = this.#mix;
    unheard.truncate(0);
    unheard.pad(this.#spec.lagFrames + this.#delayFrames);
    unheard.markSent(unheard.length);
    this.#inFlight = unheard.length;
  }
}
