import { type CloseReason } from '@wavepipe/core';
import { type Format, sameFormat } from '@wavepipe/pcm';
import { checkStreamRequest, type SoundRequest } from '../wire/options.js';
import type { Op, ParamsOf } from '../wire/requests.js';
import type { CallOrder } from './call-order.js';
import type { Connection } from './connection.js';
import { checkRequest } from './requests.js';
import { type SoundChannel, StreamChannel } from './stream-channel.js';

/** This process's sounds on old players, in the order of the calls. */
const sounds = new Set<LegacySound>();

/**
 * A sound on a player that lacks the feature `sounds`. It plays one ordinary stream after another,
 * with a gap between them, and starts when this process's earlier sounds in its queue have ended.
 */
export class LegacySound implements SoundChannel {
  outcome: CloseReason | undefined;

  readonly #connection: Connection;
  readonly #number: number;
  readonly #onChange: () => void;
  #request: SoundRequest;
  #isPaused = false;
  #isDue: boolean | undefined;
  #stream: StreamChannel | undefined;
  /** Why the present stream has been told to end, if it has. */
  #ending: 'sound' | 'format' | 'flush' | undefined;
  /** What the streams before the present one have played and skipped. */
  #before = { frames: 0, skipped: 0 };

  /**
   * Stops the sounds that an old player's `stop` misses: those that have no stream yet, and those
   * whose stream reached the player after the request.
   */
  static async stopAll(
    address: string | undefined,
    order: CallOrder,
    answered: Promise<unknown>,
  ): Promise<void> {
    await order.allEarlier;
    const own = [...sounds].filter((sound) => sound.#connection.address === address).toReversed();
    for (const sound of own) if (!sound.#stream) sound.#close('stopped');
    await answered;
    await Promise.allSettled(own.map((sound) => sound.request('stop')));
  }

  constructor(
    connection: Connection,
    request: SoundRequest,
    onChange: () => void,
    order: CallOrder,
  ) {
    this.#connection = connection;
    this.#request = request;
    this.#onChange = onChange;
    this.#number = connection.addEndpoint({
      receive() {},
      fail: (error) => this.#stream ?? this.#close(error.code === 'CLOSED' ? 'stopped' : error),
    });
    const join = () => {
      order.finish();
      if (this.outcome) return;
      this.#isDue = !this.#firstOfQueue();
      sounds.add(this);
      queueMicrotask(onChange);
    };
    if (order.allEarlier) void order.allEarlier.then(join);
    else join();
  }

  get state(): SoundChannel['state'] {
    if (this.#isDue === undefined) return undefined;
    const idle = this.#isPaused ? 'paused' : this.#isDue ? 'waiting' : 'queued';
    const { state = idle, frames = 0, skipped = 0, level = 0 } = this.#stream?.state ?? {};
    return {
      state: state === 'ended' ? 'playing' : state,
      frames: this.#before.frames + frames,
      skipped: this.#before.skipped + skipped,
      level,
      due: this.#isDue,
    };
  }

  get position(): { frames: number } {
    return { frames: this.#before.frames + (this.#stream?.position.frames ?? 0) };
  }

  prepare(format: Format): number {
    const stream = (this.#stream ??= this.#open(format));
    if (!this.#ending && !sameFormat(format, stream.format!)) {
      this.#ending = 'format';
      stream.end();
    }
    return this.#ending ? 0 : stream.prepare(format);
  }

  write(bytes: Uint8Array): void {
    this.#stream?.write(bytes);
  }

  end(): void {
    this.#ending = 'sound';
    if (this.#stream) this.#stream.end();
    else this.#close('finished');
  }

  watch(): void {
    this.#stream?.watch();
  }

  async request<O extends Op<'stream'>>(op: O, params?: ParamsOf<'stream', O>): Promise<unknown> {
    checkRequest(this.#connection, 'stream', op, params);
    const { gain: volume = this.#request.volume, speed = this.#request.speed } = { ...params } as {
      gain?: number;
      speed?: number;
    };
    this.#request = { ...this.#request, volume, speed };
    if (op === 'pause' || op === 'resume') this.#isPaused = op === 'pause';
    if (op === 'stop') this.#ending = 'sound';
    if (op === 'stop' && !this.#stream) this.#close('stopped');
    if (op !== 'flush' || !this.#ending) return this.#stream?.request(op, params);
    // A stream takes no audio after its end, so another one must follow it.
    this.#ending = 'flush';
    return this.#stream?.request('stop');
  }

  #open(format: Format): StreamChannel {
    const request = checkStreamRequest({ ...this.#request, format }, this.#connection.limits);
    const stream: StreamChannel = new StreamChannel(this.#connection, request, {
      onState: this.#onChange,
      onClose: (outcome) => {
        const { frames, skipped } = this.#before;
        const goesOn =
          this.#ending === 'flush' || (this.#ending === 'format' && outcome === 'finished');
        this.#before = {
          frames: frames + stream.position.frames,
          skipped: skipped + (stream.state?.skipped ?? 0),
        };
        this.#stream = this.#ending = undefined;
        if (goesOn && typeof outcome === 'string') this.#onChange();
        else this.#close(outcome);
      },
    });
    if (this.#isPaused) stream.request('pause').catch(() => {});
    return stream;
  }

  #firstOfQueue(): LegacySound | undefined {
    const { queue } = this.#request;
    if (queue === undefined) return undefined;
    for (const other of sounds) {
      if (other.#request.queue === queue && other.#connection.address === this.#connection.address)
        return other;
    }
    return undefined;
  }

  #close(outcome: CloseReason): void {
    if (this.outcome) return;
    this.outcome = outcome;
    this.#connection.removeEndpoint(this.#number);
    sounds.delete(this);
    this.#onChange();
    const next = this.#firstOfQueue();
    if (!next) return;
    next.#isDue = true;
    queueMicrotask(next.#onChange);
  }
}
