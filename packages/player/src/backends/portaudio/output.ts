import { setTimeout as delay } from 'node:timers/promises';
import { framesIn, monotonicMs, WavepipeError } from '@wavepipe/core';
import {
  type OutputDevice,
  type OutputSpec,
  type OutputTiming,
  type DeviceReading,
  TAIL_MS,
} from '../backend.js';
import { paALSA, paCoreAudio, paWASAPI } from './binding.js';
import type { PortAudioStream } from './stream.js';

/** How long CoreAudio's ring buffer, which starts full of silence, is given to empty. */
const MAX_EMPTYING_MS = 2000;
/**
 * A ring buffer of an unexpected size counts as empty once its free space stops growing for this
 * long.
 */
const SETTLED_MS = 200;

/** Windows' mixer takes this much at a time. */
const MIXER_PERIOD_MS = 10;

export interface OutputPlan {
  readonly periodFrames: number;
  readonly bufferFrames: number;
  /** The frames per buffer that were passed to Pa_OpenStream. */
  readonly hostFrames: number;
  /** Whether the device is a sound server's ALSA plug-in rather than a card. */
  readonly isSoundServer: boolean;
  isOutdated?(): boolean;
}

function precisionOf(hostType: number, { isSoundServer }: OutputPlan): string {
  if (isSoundServer)
    return "ALSA's plug-in for the sound server. It hides the server's latency, so the position is early by that much";
  return hostType === paALSA
    ? "the device's own count, interpolated between its steps. It is accurate to about 2 ms"
    : "PortAudio's queue and the latency that the system reports. It is as accurate as that report";
}

/**
 * The size of PortAudio's ring buffer on CoreAudio: a power of two that holds three bursts or more.
 */
export function coreAudioRing(burstFrames: number): number {
  return 2 ** Math.ceil(Math.log2(3 * burstFrames));
}

/** Waits for CoreAudio to play the silence that its ring buffer starts with. Returns the capacity. */
async function awaitEmptyRing(stream: PortAudioStream, burstFrames: number): Promise<number> {
  let room = 0;
  for (let endMs = monotonicMs() + MAX_EMPTYING_MS; ; await delay(1)) {
    const before = room;
    room = stream.call('Pa_GetStreamWriteAvailable');
    if (room > before) endMs = monotonicMs() + SETTLED_MS;
    if (room === coreAudioRing(burstFrames) || monotonicMs() > endMs) return room;
  }
}

/**
 * A PortAudio output on the blocking API. The frames queued are its capacity less its free space.
 */
export class PortAudioOutput implements OutputDevice {
  readonly spec: OutputSpec;

  readonly #stream: PortAudioStream;
  readonly #plan: OutputPlan;
  #capacity: number;
  #isRunning = false;
  /**
   * Whether the last poll found audio in the queue, and whether a write has reported an underflow
   * since.
   */
  #hadQueuedAudio = false;
  #hasXrun = false;

  private constructor(stream: PortAudioStream, plan: OutputPlan, capacity: number) {
    const { name, lastingName, format, hostType } = stream;
    this.#stream = stream;
    this.#plan = plan;
    this.#capacity = capacity;
    if (this.#capacity < 16)
      throw new WavepipeError('DEVICE_BUSY', 'The audio device opened, but takes no audio.');

    // PortAudio seldom gives the buffer size that was asked for. The free space that it reports can
    // be one step out of date, so one step of the capacity is left unused.
    const timing = this.#timing();
    const maxBufferFrames = Math.max(this.#capacity - timing.stepFrames, this.#capacity >> 1);
    const wanted = Math.max(plan.bufferFrames, timing.stepFrames + plan.periodFrames);
    const bufferFrames = Math.min(wanted, maxBufferFrames);
    const isCard = hostType === paALSA && !plan.isSoundServer;
    this.spec = {
      name,
      lastingName,
      format,
      periodFrames: Math.min(plan.periodFrames, bufferFrames >> 1),
      bufferFrames,
      maxBufferFrames,
      capacityFrames: capacity,
      reserveFrames: Math.round(bufferFrames / (isCard ? 4 : 3)),
      tailFrames: framesIn(TAIL_MS, format.rate),
      takesBatches: true,
      precision: precisionOf(hostType, plan),
      ...timing,
    };
  }

  /** Runs the stream for long enough to learn its capacity. */
  static async start(stream: PortAudioStream, plan: OutputPlan): Promise<PortAudioOutput> {
    await stream.callSlow('Pa_StartStream');
    const capacity =
      stream.hostType === paCoreAudio
        ? await awaitEmptyRing(stream, plan.hostFrames)
        : stream.call('Pa_GetStreamWriteAvailable');
    const output = new PortAudioOutput(stream, plan, capacity);
    output.#isRunning = output.spec.aborts === 'never';
    if (!output.#isRunning) await stream.callSlow('Pa_AbortStream');
    return output;
  }

  poll(reading: DeviceReading): void {
    const room = this.#isRunning ? this.#stream.call('Pa_GetStreamWriteAvailable') : -1;
    this.#capacity = Math.max(this.#capacity, room);
    const queued = room < 0 ? 0 : this.#capacity - room;
    reading.frames = queued + this.spec.lagFrames;
    reading.hasXrun = this.#isRunning && (queued === 0 || this.#hasXrun);
    this.#hadQueuedAudio = queued > 0;
    this.#hasXrun = false;
  }

  write(bytes: Uint8Array, frames: number): void {
    if (!this.#isRunning) this.#stream.call('Pa_StartStream');
    this.#isRunning = true;
    if (this.#stream.transfer('Pa_WriteStream', bytes, frames) && this.#hadQueuedAudio)
      this.#hasXrun = true;
  }

  /**
   * Pa_StopStream drops a sound's tail on ALSA and WASAPI, so it is never used. The engine writes
   * silence until the tail is heard, and then aborts.
   */
  abort(): void {
    this.#hadQueuedAudio = this.#hasXrun = false;
    if (!this.#isRunning || this.spec.aborts === 'never') return;
    this.#isRunning = false;
    this.#stream.call('Pa_AbortStream');
  }

  isOutdated(): boolean {
    return this.#stream.isRecalled || this.#plan.isOutdated?.() === true;
  }

  async close(): Promise<void> {
    // Closing drops the bursts that the host API still holds, and the engine counts those as
    // played. So wait for them.
    const { aborts, stepFrames, format } = this.spec;
    if (aborts === 'never' && !this.#hadQueuedAudio)
      await delay((2 * stepFrames * 1000) / format.rate);
    try {
      // Closing may have to wait its turn, and the next device plays the queued frames.
      this.abort();
    } finally {
      await this.#stream.close();
    }
  }

  #timing(): OutputTiming {
    const { hostType, format } = this.#stream;
    const { hostFrames, isSoundServer } = this.#plan;
    const latencyFrames = this.#stream.latencyFrames('outputLatency');
    if (hostType === paALSA) {
      // On ALSA the stated latency is the buffer less one real period. The card starts once it has
      // a whole period, and most cards update their position once a period.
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

    // On CoreAudio the stated latency is the ring buffer, plus one burst, plus the device's own. On
    // WASAPI it is the buffer alone.
    const stepFrames =
      hostType === paCoreAudio ? hostFrames : framesIn(MIXER_PERIOD_MS, format.rate);
    // A burst that has left the queue waits for the previous burst to finish, and then plays.
    const lagFrames = Math.max(latencyFrames - this.#capacity, stepFrames) + stepFrames;
    // CoreAudio's abort sleeps for 100 ms and fills the ring buffer with silence. WASAPI's keeps
    // what is queued, and plays it at the next start. An underrun harms neither, so both are left
    // running.
    const aborts = hostType === paCoreAudio || hostType === paWASAPI ? 'never' : 'rough';
    return { stepFrames, lagFrames, startFrames: stepFrames, startsAtOnce: false, aborts };
  }
}
