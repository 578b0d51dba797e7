import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { type DeviceInfo, framesIn, printable, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame } from '@wavepipe/pcm';
import {
  type Backend,
  type OutputDevice,
  type DeviceRequest,
  periodFor,
  TAIL_MS,
} from '../backend.js';
import type { Direction } from '../../shared/backend-names.js';
import { naudiodonAddon } from './locate.js';
import {
  CHUNK_MS,
  CHUNKS_IN_FLIGHT,
  type HostAnswer,
  type HostMessage,
  type HostRequest,
} from './messages.js';

/** The audio that the host process has in flight, plus two spare chunks. */
const RESERVE_MS = (CHUNKS_IN_FLIGHT + 2) * CHUNK_MS;

/** The host process is killed if it takes longer than this to answer. */
const ANSWER_TIMEOUT_MS = 5000;

/** Plays through naudiodon's addon, in a child process. The position is an estimate. */
export class NaudiodonBackend implements Backend {
  readonly name = 'naudiodon';
  readonly library: string;
  readonly defaultLatencyMs = RESERVE_MS + 3 * CHUNK_MS;
  readonly needsEventLoop = true;

  #host: ChildProcess | undefined;
  readonly #waiting: ((answer: HostAnswer) => void)[] = [];
  #failure: string | undefined;
  /** Counts aborts and closes, so that a late position from before one of them is ignored. */
  #run = 0;
  #written = 0;
  #heard = 0;

  constructor() {
    const addon = naudiodonAddon();
    if (!addon) {
      throw new WavepipeError(
        'NO_BACKEND',
        'naudiodon is not installed, or was not compiled. Install a C++ compiler, and run ' +
          '"npm install naudiodon" or "npm rebuild naudiodon"; or use another back end.',
      );
    }
    this.library = addon;
  }

  async list(direction: Direction): Promise<DeviceInfo[]> {
    if (direction === 'input') this.openInput();
    return (await this.#request({ type: 'list' })).devices ?? [];
  }

  async open({ name, rates, channels, latencyMs }: DeviceRequest): Promise<OutputDevice> {
    const opened = (await this.#request({ type: 'open', name, rates, channels })).opened!;
    const { rate } = opened;
    const format = { rate, channels: opened.channels, encoding: 's32le' } as const;
    this.#failure = undefined;
    return {
      spec: {
        name: opened.name,
        format,
        periodFrames: periodFor(this.defaultLatencyMs, rate),
        bufferFrames: framesIn(Math.max(latencyMs, this.defaultLatencyMs), rate),
        reserveFrames: framesIn(RESERVE_MS, rate),
        precision: 'an estimate, because naudiodon reports no position',
        tailFrames: framesIn(TAIL_MS, rate),
        stepFrames: framesIn(CHUNK_MS, rate),
        lagFrames: 0,
        startFrames: periodFor(this.defaultLatencyMs, rate),
        startsAtOnce: false,
        aborts: 'rough',
      },
      poll: (reading) => {
        if (this.#failure) throw new WavepipeError('DEVICE_LOST', this.#failure);
        reading.frames = this.#written - this.#heard;
        reading.hasXrun = reading.frames === 0 && this.#written > 0;
      },
      write: (bytes, frames) => {
        this.#written += frames;
        this.#send({
          type: 'write',
          run: this.#run,
          bytes: bytes.slice(0, frames * bytesPerFrame(format)),
        });
      },
      abort: () => {
        this.#endRun();
        this.#send({ type: 'stop' });
      },
      close: async () => {
        this.#endRun();
        if (this.#host) await this.#request({ type: 'close' });
      },
    };
  }

  openInput(): never {
    throw new WavepipeError(
      'NO_BACKEND',
      'The naudiodon back end does not record. Use portaudio, pulse or winmm.',
    );
  }

  dispose(): void {
    this.#host?.kill('SIGKILL');
  }

  #endRun(): void {
    this.#run++;
    this.#written = this.#heard = 0;
  }

  #send(request: HostRequest): void {
    this.#host?.send(request);
  }

  async #request(request: HostRequest): Promise<HostAnswer> {
    this.#host ??= this.#startHost();
    const timer = setTimeout(() => this.dispose(), ANSWER_TIMEOUT_MS);
    this.#send(request);
    const answer = await new Promise<HostAnswer>((resolve) => this.#waiting.push(resolve));
    clearTimeout(timer);
    if (answer.error) throw new WavepipeError('NO_DEVICE', printable(answer.error));
    return answer;
  }

  #startHost(): ChildProcess {
    const script = fileURLToPath(new URL('./naudiodon-host.js', import.meta.url));
    const output = process.env.WAVEPIPE_DEBUG ? 2 : 'ignore';
    const host = fork(script, [this.library], {
      stdio: ['ignore', output, output, 'ipc'],
      serialization: 'advanced',
      execArgv: [],
      env: { ...process.env, NODE_OPTIONS: '', ELECTRON_RUN_AS_NODE: '1' },
    });
    const gone = () => {
      if (this.#host !== host) return;
      host.kill('SIGKILL');
      this.#host = undefined;
      this.#failure =
        "naudiodon's addon crashed, hung or did not load. WAVEPIPE_DEBUG=1 shows why.";
      for (const resolve of this.#waiting.splice(0))
        resolve({ type: 'answer', error: this.#failure });
    };
    return host
      .on('exit', gone)
      .on('error', gone)
      .on('message', (message: HostMessage) => {
        if (message.type === 'answer') this.#waiting.shift()?.(message);
        else if (message.type === 'failed') this.#failure = printable(message.error);
        else if (message.run === this.#run) this.#heard = message.frames;
      });
  }
}
