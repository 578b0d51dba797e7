import {
  abortError,
  checkRange,
  framesIn,
  MAX_TEMPO,
  MAX_VOLUME,
  MIN_TEMPO,
  onAbort,
  type PlaybackOptions,
  type Position,
  positionAt,
  type StreamState,
  WavepipeError,
} from '@wavepipe/core';
import { type Cue } from './block.js';
import { FadeIn } from './fade-in.js';
import { withPosition } from './failure.js';
import { type Member, Ticket } from './line.js';
import { type PlayOptions, type PlayResult, type Settings, settingsOf } from './options.js';
import { Outlet } from './outlet.js';
import { PlayerLink } from './player-link.js';
import { type Item, type Labelled, Programme } from './programme.js';
import { Reading } from './reading.js';

/** How long a source has to prove unreadable, before a player is started for it. */
const HEAD_START_MS = 100;
const DEFAULT_FADE_MS = 5;

export interface PlayHooks {
  /** With this, a source that cannot be read is reported and passed over. */
  onError?(error: unknown, label: string): void;
  onWarning?(message: string, label: string): void;
}

/** A seek that has yet to be made. Without a reading of its own, it skips forward in the present one. */
interface Seek {
  readonly cue: Cue;
  readonly reading?: Reading;
  /** The calls that wait for it, and for those that it has overtaken. */
  readonly calls: { resolve(position: Position): void; reject(error: unknown): void }[];
}

/**
 * Plays sources one after another with no gap. One loop moves blocks from a reading to an outlet,
 * and makes seeks between them, so that nothing it does can overlap.
 */
export class Playlist {
  readonly result: Promise<PlayResult>;

  readonly #settings: Settings;
  readonly #programme: Programme;
  readonly #ticket: Ticket | undefined;
  readonly #stopping = new AbortController();
  #playback: PlaybackOptions;
  #reading: Reading;
  readonly #link: PlayerLink;
  #outlet: Outlet | undefined;
  /** Calls that need the outlet before they can be answered. */
  readonly #awaitingOutlet: (() => void)[] = [];
  #seek: Seek | undefined;
  #fadeIn = new FadeIn(0);
  /** The place, whenever no stream has one. */
  #rest: Cue;
  #phase: 'running' | 'stopped' | 'finished' | { readonly error: unknown } = 'running';
  #isPaused = false;
  #isLate = false;
  #hasNews = false;
  #resumeLoop = () => {};

  /** Throws if an option or a source is of the wrong kind. */
  constructor(list: readonly Labelled[], options: PlayOptions, hooks: PlayHooks) {
    const settings = (this.#settings = settingsOf(options));
    this.#playback = settings.playback;
    this.#programme = new Programme(list, {
      ...settings,
      onWarning: (message, label) => hooks.onWarning?.(message, label),
      onError: (error, label) => hooks.onError?.(error, label),
    });
    this.#rest = { pass: 0, item: 0, ms: settings.startMs };
    this.#reading = new Reading(this.#programme, this.#rest, false, this.#wake);
    this.#link = new PlayerLink(settings, this.#stopping.signal);
    const { queue } = this.#playback;
    if (typeof queue === 'string')
      this.#ticket = new Ticket(settings.player, queue, this.#asMember());
    this.result = this.#run(hooks.onError === undefined);
  }

  /** The source that is being heard. */
  get item(): Item {
    return this.#programme.items[this.#cue.item]!;
  }

  /** The place in that source. */
  get position(): Position {
    const { ms, rate = this.item.rate } = this.#cue;
    const place = Math.min(ms, this.item.durationMs ?? Infinity);
    return rate ? positionAt(framesIn(place, rate), rate) : { frames: 0, ms: place };
  }

  /** The same, or where a seek is about to take it. */
  get headingMs(): number {
    return this.#seek?.cue.ms ?? this.position.ms;
  }

  get state(): StreamState {
    if (this.#phase !== 'running') return 'ended';
    if (!this.#outlet || this.#outlet.isIdle)
      return this.#isPaused ? 'paused' : (this.#outlet?.state ?? 'waiting');
    return this.#outlet.state;
  }

  get isPaused(): boolean {
    return this.#isPaused;
  }

  get level(): number {
    return this.#outlet?.level ?? 0;
  }

  async setPaused(isPaused: boolean): Promise<void> {
    this.#isPaused = isPaused;
    await this.#outlet?.setPaused(isPaused);
  }

  async setVolume(gain: number): Promise<void> {
    this.#playback = { ...this.#playback, volume: checkRange('volume', gain, 0, MAX_VOLUME) };
    await this.#outlet?.setVolume(gain);
  }

  async setSpeed(speed: number): Promise<void> {
    checkRange('speed', speed, MIN_TEMPO, MAX_TEMPO);
    if (!this.#outlet && this.#phase === 'running')
      await new Promise<void>((resolve) => this.#awaitingOutlet.push(resolve));
    if (this.#phase === 'running') await this.#outlet?.setSpeed(speed);
  }

  /** Moves within the source that is being heard. */
  async seek(ms: number): Promise<Position> {
    checkRange('The place to seek to', ms, 0, Infinity);
    if (this.#phase !== 'running') return this.position;
    const cue = { ...this.#cue, ms: Math.min(ms, Number.MAX_SAFE_INTEGER) };
    // A source that cannot be opened fails the sound, which is where that is reported.
    const size = await this.item.source.size().catch(() => NaN);
    if (this.#phase !== 'running' || Number.isNaN(size)) return this.position;
    if (size === undefined && ms < this.position.ms) {
      throw new WavepipeError(
        'UNSUPPORTED_OPERATION',
        'This source cannot seek back, as it is a pipe, a stream or a server that takes no ranges. It can only skip forward.',
        { position: this.position },
      );
    }
    const reading =
      size === undefined ? undefined : new Reading(this.#programme, cue, true, this.#wake);
    const calls = (this.#seek?.calls ?? []).map(({ resolve }) => ({
      resolve,
      reject: () => resolve(this.position),
    }));
    this.#seek?.reading?.close();
    return new Promise((resolve, reject) => {
      this.#seek = { cue, reading, calls: [...calls, { resolve, reject }] };
      this.#wake();
    });
  }

  /** Silences it now. Resolves when it is silent. */
  async stop(): Promise<void> {
    this.#interrupt();
    await this.#outlet?.streams.drop();
  }

  get #cue(): Cue {
    return this.#outlet?.cue ?? this.#rest;
  }

  readonly #wake = (): void => {
    this.#hasNews = true;
    this.#resumeLoop();
  };

  readonly #interrupt = (error?: unknown): void => {
    if (this.#phase === 'running') this.#phase = error === undefined ? 'stopped' : { error };
    this.#stopping.abort();
    void this.#outlet?.streams.drop();
    this.#wake();
  };

  #asMember(): Member {
    const outlet = () => this.#outlet;
    return {
      get isSeated() {
        return outlet()?.isSeated ?? false;
      },
      get ids() {
        return outlet()?.ids ?? [];
      },
      standUp: async () => {
        const { unheard = [], gone } = this.#outlet?.standUp() ?? {};
        this.#reading.unread(unheard);
        await gone;
      },
      wake: this.#wake,
    };
  }

  async #run(throwsFailures: boolean): Promise<PlayResult> {
    const { signal } = this.#settings;
    const unwatch = signal && onAbort(signal, () => this.#interrupt());
    if (signal?.aborted) this.#interrupt();
    const timer = setTimeout(() => {
      this.#isLate = true;
      this.#wake();
    }, HEAD_START_MS);

    try {
      while (this.#phase === 'running') {
        this.#hasNews = false;
        if ((await this.#step()) || this.#hasNews) continue;
        await new Promise<void>((resolve) => (this.#resumeLoop = resolve));
      }
    } catch (error) {
      this.#interrupt(error);
    }
    clearTimeout(timer);
    unwatch?.();
    const heard = await this.#close();

    const phase = this.#phase;
    if (typeof phase === 'object') throw phase.error;
    if (signal?.aborted) throw abortError(signal, heard);
    // What was read before a source failed has been heard, and the failure is reported after it.
    const failure = this.#programme.items.find((item) => item.failure)?.failure;
    if (failure && throwsFailures && phase !== 'stopped') throw withPosition(failure.error, heard);
    return { ...heard, stopped: phase === 'stopped' };
  }

  /** Does the next thing that can be done, and says whether there was one. */
  async #step(): Promise<boolean> {
    const [seek, reading, outlet] = [this.#seek, this.#reading, this.#outlet];
    if (seek && (!seek.reading || seek.reading.peek() || seek.reading.isDone)) {
      await this.#makeSeek(seek);
      return true;
    }
    if (reading.failure) throw reading.failure.error;

    // A sound that has not begun waits for its seek. One that has plays on meanwhile.
    const block = seek && !outlet?.cue ? undefined : reading.peek();
    if (reading.isDone && !seek) {
      outlet?.end();
      if (outlet?.isIdle !== false) this.#phase = 'finished';
      return this.#phase === 'finished';
    }
    if (!outlet) {
      if (block || this.#isLate) await this.#connect();
      return this.#outlet !== undefined;
    }

    const need = block ? outlet.needs(block.format) : 'room';
    if (need === 'stream') await outlet.open(block!.format);
    if (need === 'room' && (block || this.#isLate))
      outlet.holdPlace(block?.format ?? this.#settings.rawFormat);
    if (need === 'nothing') {
      reading.advance();
      outlet.write(this.#fadeIn.apply(block!));
    }
    return need !== 'room';
  }

  async #connect(): Promise<void> {
    const player = await this.#link.open();
    if (this.#phase !== 'running') return;
    this.#outlet = new Outlet(player, this.#playback, this.#ticket, {
      onChange: this.#wake,
      onInterrupt: this.#interrupt,
      onRest: (cue) => (this.#rest = cue),
    });
    void this.#outlet.setPaused(this.#isPaused);
    // By then a source that is ready has its stream.
    if (this.#awaitingOutlet.length > 0) setImmediate(() => this.#releaseCalls());
  }

  #releaseCalls(): void {
    for (const resolve of this.#awaitingOutlet.splice(0)) resolve();
  }

  async #makeSeek({ cue, reading, calls }: Seek): Promise<void> {
    this.#seek = undefined;
    const failure = reading?.failure;
    if (failure) return calls.forEach(({ reject }) => reject(failure.error));
    try {
      const outlet = this.#outlet;
      const rate = this.#cue.rate;
      const unheard = (await outlet?.cut()) ?? [];
      // The last frame was heard first, and the queue has moved on.
      if (outlet?.hasLostPlace && this.#reading.isDone && unheard.length === 0) return;
      if (reading) [this.#reading, reading] = [reading, this.#reading];
      else {
        this.#reading.unread(unheard);
        this.#reading.skipTo(cue);
      }
      this.#rest = this.#reading.peek()?.cue ?? { ...cue, rate };
      const hasSounded = outlet !== undefined && outlet.streams.heard.frames > 0;
      this.#fadeIn = new FadeIn(hasSounded ? (this.#playback.fadeMs ?? DEFAULT_FADE_MS) : 0);
    } finally {
      // This is whichever of the two readings is not used.
      reading?.close();
      for (const { resolve } of calls) resolve(this.position);
    }
  }

  /** Lets go of everything, and gives what was heard. */
  async #close(): Promise<Position> {
    this.#reading.close();
    this.#seek?.reading?.close();
    this.#programme.close();
    this.#ticket?.leave();
    await this.#outlet?.streams.drop();
    this.#releaseCalls();
    for (const { resolve } of this.#seek?.calls ?? []) resolve(this.position);
    await this.#link.close();
    return this.#outlet?.streams.heard ?? { frames: 0, ms: 0 };
  }
}
