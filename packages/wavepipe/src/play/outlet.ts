import type { PlaybackOptions, StreamState } from '@wavepipe/core';
import { type Format, sameFormat } from '@wavepipe/pcm';
import type { AudioStream, Player } from '@wavepipe/transport';
import type { Block, Cue } from './block.js';
import { Leg } from './leg.js';
import type { Ticket } from './line.js';
import { idsInQueue, membersBetween, turnOf } from './seat.js';
import { Streams } from './streams.js';

/** How many streams of different formats are lined up in the player. */
const MAX_LEGS = 8;

/** The format of a stream that only holds a place, when there is no better guess. */
const ANY_FORMAT: Format = { rate: 48000, channels: 2, encoding: 's16le' };

/**
 * A stream that sounds nothing, and keeps the sound's place in the user's queue.
 * - `outside`: not in the queue yet, as an earlier call is not. It is there to be stopped.
 * - `empty`: in the queue, while the format is unknown.
 * - `spent`: paused for good, because a seek came after its end had been sent.
 */
interface Holder {
  readonly kind: 'outside' | 'empty' | 'spent';
  readonly stream: AudioStream;
}

/**
 * Where the sound is, with respect to the user's queue.
 * - `standing`: it has no stream there that can take audio.
 * - `seated`: it has, and so is gapless with its neighbours.
 * - `beside`, and before that `awaiting-turn`: another program's stream is behind its holder, so a
 *   new stream would lose its place. It plays outside the queue, which the holder keeps waiting.
 */
type Seating = 'standing' | 'seated' | 'awaiting-turn' | 'beside';

export interface OutletEvents {
  /** There may be room for audio, or the sound may be over. */
  onChange(): void;
  /** Someone else has stopped the sound, or it has failed with `error`. */
  onInterrupt(error?: unknown): void;
  /** A stream has closed at this place. */
  onRest(cue: Cue): void;
}

/** A sound's side in the player: a stream for each format in turn, and its place in a queue. */
export class Outlet {
  readonly streams: Streams;

  readonly #ticket: Ticket | undefined;
  readonly #events: OutletEvents;
  readonly #ownQueue = `play-${Math.random().toString(36).slice(2)}`;
  #options: PlaybackOptions;
  #isPaused = false;
  /** The answer to the last pause or resume. Until it comes, a stream's state is stale. */
  #pausing: Promise<void> | undefined;
  /** A pause from outside is handed on to the stream that takes over after a seek. */
  #wasPausedByOther = false;
  #legs: Leg[] = [];
  #holder: Holder | undefined;
  /** Resolves when the last holder has gone, and so would have told of a stop. */
  #released: Promise<void> | undefined;
  #seating: Seating = 'standing';

  constructor(
    player: Player,
    options: PlaybackOptions,
    ticket: Ticket | undefined,
    events: OutletEvents,
  ) {
    this.#options = options;
    this.#ticket = ticket;
    this.#events = events;
    this.streams = new Streams(player, {
      onInterrupt: events.onInterrupt,
      onClose: (stream) => {
        const cue = this.#legs[0]?.stream === stream ? this.#legs[0].cue : undefined;
        if (cue && (!stream.stopped || stream.position.frames > 0)) events.onRest(cue);
        this.#legs = this.#legs.filter((leg) => leg.stream !== stream);
        events.onChange();
      },
    });
  }

  get cue(): Cue | undefined {
    return this.#legs[0]?.cue;
  }

  get state(): StreamState {
    const state = this.#legs[0]?.stream.state;
    if (state) return state === 'ended' ? 'playing' : state;
    const isBehind = this.#ticket?.isNext === false || this.#holder?.stream.state === 'queued';
    return isBehind || this.#seating === 'awaiting-turn' ? 'queued' : 'waiting';
  }

  get level(): number {
    return this.#legs[0]?.stream.level ?? 0;
  }

  get isSeated(): boolean {
    return this.#seating !== 'standing';
  }

  get ids(): (number | undefined)[] {
    return this.#own.map(({ id }) => id);
  }

  /** Whether it has no stream with audio. */
  get isIdle(): boolean {
    return this.#legs.length === 0;
  }

  /** Whether its last stream has ended, so that the next in the user's queue may have begun. */
  get hasLostPlace(): boolean {
    return this.#ticket !== undefined && this.#seating === 'seated' && this.isIdle && !this.#holder;
  }

  /** What has to happen before a block of this format can be sent. */
  needs(format: Format): 'nothing' | 'room' | 'stream' {
    const last = this.#legs.at(-1);
    if (last?.isFull || this.#seating === 'awaiting-turn') return 'room';
    if (last?.stream.writable && sameFormat(last.stream.format, format)) return 'nothing';
    const mayJoin = this.#seating === 'beside' || this.#ticket?.isNext !== false;
    return mayJoin && this.#legs.length < MAX_LEGS ? 'stream' : 'room';
  }

  write(block: Block): void {
    this.#wasPausedByOther = false;
    this.#legs.at(-1)!.write(block, this.#events.onChange);
  }

  /** Says that no more audio comes, unless there is a cut. */
  end(): void {
    const stream = this.#legs.at(-1)?.stream;
    if (stream?.writable) stream.end();
  }

  /** Keeps the sound's place in the user's queue, while it has no stream there. */
  holdPlace(likelyFormat = ANY_FORMAT): void {
    const [ticket, old] = [this.#ticket, this.#holder];
    if (!ticket || !this.isIdle || this.isSeated) return;
    if (old && !(old.kind === 'outside' && ticket.isNext)) return;
    const [kind, queue] = ticket.isNext
      ? (['empty', ticket.queue] as const)
      : (['outside'] as const);
    this.#holder = {
      kind,
      stream: this.streams.create({ ...this.#options, queue, format: likelyFormat }),
    };
    if (old) this.#released = this.streams.retire(old.stream);
  }

  /** Opens the stream for the audio that comes next. */
  async open(format: Format): Promise<void> {
    const ticket = this.#seating === 'beside' ? undefined : this.#ticket;
    const previous = this.#legs.at(-1)?.stream;
    if (ticket) await this.#openInQueue(format, ticket);
    else this.#addLeg(this.streams.create({ ...this.#options, queue: this.#ownQueue, format }));
    if (previous?.writable) previous.end();
    await this.#released;
  }

  /** Fades out and drops all that is unheard, and gives that back. The place in a queue is kept. */
  async cut(): Promise<Block[]> {
    const legs = this.#legs;
    const [first, ...later] = legs;
    if (!first) return [];
    if (first.stream.writable) return first.takeUnheard(await first.stream.flush());

    const adopting = this.#adoptVolume(first.stream);
    // A stream takes no audio after its end, so another has to follow. Paused, it holds the queue.
    await this.#pausing;
    this.#wasPausedByOther = first.stream.state === 'paused';
    const holds = this.#ticket !== undefined && this.#seating === 'seated';
    const dropping = this.streams.drop((holds ? later : legs).map(({ stream }) => stream));
    const heard = holds
      ? await first.stream.pause()
      : await dropping.then(() => first.stream.position);
    const unheard = first.takeUnheard(heard);
    if (holds && unheard.length > 0 && this.#legs.includes(first)) {
      this.#holder = { kind: 'spent', stream: first.stream };
      this.#legs = [];
      // It must stay silent even if someone resumes all streams.
      await first.stream.setVolume(0);
    } else await this.streams.drop([first.stream]);
    await Promise.all([dropping, adopting]);
    return [...unheard, ...later.flatMap((leg) => leg.takeUnheard(leg.stream.position))];
  }

  /** Leaves the user's queue before its turn has come. Gives back what it had sent, at once. */
  standUp(): { unheard: Block[]; gone: Promise<void> } {
    if (this.#holder?.kind === 'outside') return { unheard: [], gone: Promise.resolve() };
    const gone = this.streams.drop(this.#own);
    const unheard = this.#legs.flatMap((leg) => leg.takeUnheard(leg.stream.position));
    [this.#legs, this.#holder, this.#seating] = [[], undefined, 'standing'];
    return { unheard, gone };
  }

  async setPaused(isPaused: boolean): Promise<void> {
    this.#isPaused = isPaused;
    this.#wasPausedByOther = false;
    await (this.#pausing = this.#each((stream) => (isPaused ? stream.pause() : stream.resume())));
  }

  async setVolume(volume: number): Promise<void> {
    this.#options = { ...this.#options, volume };
    await this.#each((stream) => stream.setVolume(volume));
  }

  async setSpeed(speed: number): Promise<void> {
    const before = this.#options.speed ?? 1;
    if (speed === 1 && before === 1) return;
    // Only a stream can tell whether the player is new enough.
    if (this.isIdle) void this.streams.drop([this.streams.create({ format: ANY_FORMAT, speed })]);
    this.#options = { ...this.#options, speed };
    try {
      await Promise.all(this.#legs.map(({ stream }) => stream.setSpeed(speed)));
    } catch (error) {
      this.#options = { ...this.#options, speed: before };
      throw error;
    }
  }

  get #own(): AudioStream[] {
    const legs = this.#legs.map(({ stream }) => stream);
    return this.#holder ? [this.#holder.stream, ...legs] : legs;
  }

  /** A stream's failure is the sound's, and is reported there. */
  async #each(act: (stream: AudioStream) => Promise<unknown>): Promise<void> {
    await Promise.allSettled(this.#legs.map(({ stream }) => act(stream)));
  }

  /** Keeps a volume that someone else has given a stream, for those that follow it. */
  async #adoptVolume(stream: AudioStream): Promise<void> {
    const options = this.#options;
    const status = await this.streams.player.status().catch(() => undefined);
    const volume = status?.streams.find(({ id }) => id === stream.id)?.volume;
    if (volume !== undefined && this.#options === options) this.#options = { ...options, volume };
  }

  #addLeg(stream: AudioStream): Leg {
    if (this.#isPaused || this.#wasPausedByOther) stream.pause().catch(() => {});
    const leg = new Leg(stream);
    this.#legs.push(leg);
    return leg;
  }

  async #openInQueue(format: Format, ticket: Ticket): Promise<void> {
    const { player } = this.streams;
    const holder = this.#holder;
    const old = holder?.kind === 'outside' ? undefined : this.#own.at(-1);
    this.#seating = 'standing';
    const leg = this.#addLeg(
      this.streams.create({ ...this.#options, queue: ticket.queue, format }),
    );
    const isCurrent = () => this.#legs.includes(leg) && !leg.stream.stopped;
    const sit = (seating: Seating) => {
      this.#seating = seating;
      ticket.callNext();
    };
    const release = () => {
      this.#holder = undefined;
      if (holder?.kind === 'spent') void this.streams.drop([holder.stream]);
      else if (holder) this.#released = this.streams.retire(holder.stream);
    };

    if (!old) {
      release();
      // Those behind may have connections of their own, so they wait for the answer. Audio need not.
      const known = idsInQueue(player, ticket.queue, leg.stream);
      return void known.then(() => isCurrent() && sit('seated'), this.#events.onChange);
    }

    const between = await membersBetween(player, ticket, old, leg.stream);
    if (!isCurrent()) return;
    if (between || !holder) {
      await Promise.all((between ?? []).toReversed().map((member) => member.standUp()));
      if (!isCurrent()) return;
      release();
      return sit('seated');
    }

    this.#legs = [];
    await this.streams.drop([leg.stream]);
    if (this.#holder !== holder) return;
    sit('awaiting-turn');
    turnOf(player, ticket.queue, holder.stream).then(() => {
      if (this.#holder === holder) this.#seating = 'beside';
      this.#events.onChange();
    }, this.#events.onChange);
  }
}
