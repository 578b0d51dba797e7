import { framesIn, WavepipeError } from '@wavepipe/core';
import {
  type OutputDevice,
  type OutputSpec,
  type OutputTiming,
  type Reading,
  TAIL_MS,
} from '../backend.js';
import { paALSA, paCoreAudio, paWASAPI } from './binding.js';
import type { PortAudioStream } from './stream.js';

/** How long CoreAudio's ring, which starts full of silence, is given to empty. */
const MAX_EMPTYING_MS = 2000;
/** It is taken for empty, whatever its size, when its room has not grown for this long. */
const SETTLED_MS = 200;

/** Windows' mixer takes this much at a time. */
const MIXER_PERIOD_MS = 10;

export interface OutputPlan {
  readonly periodFrames: number;
  readonly bufferFrames: number;
  /** What the host was asked to take at a time. */
  readonly hostFrames: number;
  /** Whether ALSA's device is only the door to a sound server. */
  readonly isSoundServer: boolean;
  isOutdated?(): boolean;
}

function nap(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

function precisionOf(hostType: number, { isSoundServer }: OutputPlan): string {
  if (isSoundServer)
    return "ALSA's plug-in for the sound server, which hides that server's delay: early by as much";
  return hostType === paALSA
    ? "the card's own count, carried on by the clock where that moves in steps: within about 2 ms"
    : "PortAudio's queue and the delay that the system states, carried on by the clock: as true as that delay";
}

/** CoreAudio's ring is a power of two, of three bursts or more. */
export function coreAudioRing(burstFrames: number): number {
  return 2 ** Math.ceil(Math.log2(3 * burstFrames));
}

/** A blocking PortAudio output. Its queue is its capacity less its room. */
export class PortAudioOutput implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #stream: PortAudioStream;
  readonly #plan: OutputPlan;
  #capacity: number;
  #isRunning = false;
  /** Whether the last look found audio in the queue, and whether a write has told of a gap since. */
  #wasFed = false;
  #hasBroken = false;

  constructor(stream: PortAudioStream, plan: OutputPlan) {
    const { name, format, hostType } = stream;
    this.#stream = stream;
    this.#plan = plan;
    stream.call('Pa_StartStream');
    this.#isRunning = true;
    this.#capacity =
      hostType === paCoreAudio ? this.#awaitEmptyRing() : stream.call('Pa_GetStreamWriteAvailable');
    if (this.#capacity < 16)
      throw new WavepipeError('DEVICE_BUSY', 'The audio device opened, but takes no audio.');

    // The buffer that PortAudio gives is seldom the one that was asked for. Its room trails the
    // truth by up to a step, so that much is left spare.
    const timing = this.#timing();
    const maxBufferFrames = Math.max(this.#capacity - timing.stepFrames, this.#capacity >> 1);
    const wanted = Math.max(plan.bufferFrames, timing.stepFrames + plan.periodFrames);
    const bufferFrames = Math.min(wanted, maxBufferFrames);
    const isCard = hostType === paALSA && !plan.isSoundServer;
    this.spec = {
      name,
      format,
      periodFrames: Math.min(plan.periodFrames, bufferFrames >> 1),
      bufferFrames,
      maxBufferFrames,
      reserveFrames: Math.round(bufferFrames / (isCard ? 4 : 3)),
      tailFrames: framesIn(TAIL_MS, format.rate),
      takesBatches: true,
      precision: precisionOf(hostType, plan),
      ...timing,
    };
    this.abort();
  }

  poll(reading: Reading): void {
    const room = this.#isRunning ? this.#stream.call('Pa_GetStreamWriteAvailable') : -1;
    this.#capacity = Math.max(this.#capacity, room);
    const queued = room < 0 ? 0 : this.#capacity - room;
    reading.frames = queued + this.spec.lagFrames;
    reading.hasBroken = this.#isRunning && (queued === 0 || this.#hasBroken);
    this.#wasFed = queued > 0;
    this.#hasBroken = false;
  }

  write(bytes: Uint8Array, frames: number): void {
    if (!this.#isRunning) this.#stream.call('Pa_StartStream');
    this.#isRunning = true;
    if (this.#stream.transfer('Pa_WriteStream', bytes, frames) && this.#wasFed)
      this.#hasBroken = true;
  }

  /** Pa_StopStream would drop the tail too on ALSA and WASAPI, so the engine plays it out itself. */
  abort(): void {
    this.#wasFed = this.#hasBroken = false;
    if (!this.#isRunning || this.spec.aborts === 'never') return;
    this.#isRunning = false;
    this.#stream.call('Pa_AbortStream');
  }

  isOutdated(): boolean {
    return this.#plan.isOutdated?.() === true;
  }

  close(): void {
    // Closing drops the bursts that the host has in hand, which the engine counts as on its way.
    const { aborts, stepFrames, format } = this.spec;
    if (aborts === 'never' && !this.#wasFed) nap((2 * stepFrames * 1000) / format.rate);
    this.#stream.close();
  }

  #timing(): OutputTiming {
    const { hostType, format } = this.#stream;
    const { hostFrames, isSoundServer } = this.#plan;
    const latencyFrames = this.#stream.latencyFrames('outputLatency');
    if (hostType === paALSA) {
      // PortAudio's latency is the buffer less the true period, and it starts the card once it has
      // a whole one. Most cards move their pointer no more often.
      const period = Math.max(this.#capacity - latencyFrames, 1);
      const aborts = isSoundServer ? 'rough' : 'instant';
      return {
        stepFrames: period,
        lagFrames: 0,
        startFrames: period,
        startsAtOnce: !isSoundServer,
        aborts,
      };
    }

    // CoreAudio's latency is its ring, a burst and the device's own. WASAPI's is its buffer alone.
    const stepFrames =
      hostType === paCoreAudio ? hostFrames : framesIn(MIXER_PERIOD_MS, format.rate);
    // A burst that has just been taken waits for the one before it, and then plays.
    const lagFrames = Math.max(latencyFrames - this.#capacity, stepFrames) + stepFrames;
    // CoreAudio's abort sleeps for 100 ms and fills the ring with silence. WASAPI's keeps what is
    // queued, to play at the next start. Both run dry with no harm, and so are left running.
    const aborts = hostType === paCoreAudio || hostType === paWASAPI ? 'never' : 'rough';
    return { stepFrames, lagFrames, startFrames: stepFrames, startsAtOnce: false, aborts };
  }

  #awaitEmptyRing(): number {
    const expected = coreAudioRing(this.#plan.hostFrames);
    let [room, grewAtMs] = [0, Infinity];
    for (let ms = 0; ms < MAX_EMPTYING_MS && ms - grewAtMs < SETTLED_MS; ms++, nap(1)) {
      const before = room;
      room = this.#stream.call('Pa_GetStreamWriteAvailable');
      if (room === expected) break;
      if (room > before) grewAtMs = ms;
    }
    return room;
  }
}
