import {
  abortError,
  checkRange,
  codeOf,
  DEFAULT_FADE_MS,
  framesIn,
  onAbort,
  type Position,
  positionAt,
  type StreamState,
  WavepipeError,
} from '@wavepipe/core';
import { checkParams, type ParamsOf, type SoundChannel } from '@wavepipe/transport';
import { type Lease, leasePlayer } from '../connect/shared-connection.js';
import { BlockReader } from './block-reader.js';
import { type Block, type Cue, firstFrames, framesOf } from './block.js';
import { FadeIn } from './fade-in.js';
import { checkOptions, type PlayOptions, type PlayResult, type Settings } from './options.js';
import { SentAudio } from './sent-audio.js';
import { type Labelled, type Track, TrackList } from './track-list.js';
import { withPosition } from './with-position.js';

/** A player is not started for a source that turns out to be unreadable within this time. */
const SOURCE_CHECK_MS = 100;
/** Each change of format costs the player some work, so only this many may be unheard at once. */
const MAX_FORMAT_CHANGES = 16;

export interface PlayHooks {
  /** If this is given, a source that cannot be read is reported to it and skipped. */
  onError?(error: unknown, label: string): void;
  onWarning?(message: string, label: string): void;
}

type Control = 'pause' | 'resume' | 'volume' | 'speed';

interface Seek {
  readonly cue: Cue;
  readonly isBackward: boolean;
  /** Shared with the seeks that this one has replaced, which all end when it does. */
  readonly done: { readonly promise: Promise<void>; resolve(): void };
  reader?: BlockReader;
  failure?: { readonly error: unknown };
}

function deferred(): Seek['done'] {
  let resolve = () => {};
  return { promise: new Promise<void>((found) => (resolve = found)), resolve };
}

/**
 * Plays sources one after another, as one sound. The player owns the sound's place in its queue, its
 * volume, its speed and its pause. This class only decodes, sends and seeks.
 */
export class Playlist {
  readonly result: Promise<PlayResult>;

  readonly #settings: Settings;
  readonly #tracks: TrackList;
  readonly #sent = new SentAudio();
  readonly #lease: Lease;
  readonly #ended = deferred();
  /** Controls that were called before there was a connection, in order. */
  readonly #earlyControls: (() => void)[] = [];
  #channel: SoundChannel | undefined;
  #reader: BlockReader;
  #fadeIn = new FadeIn(0);
  #seek: Seek | undefined;
  /** The place to report while the player has no audio. */
  #idleCue: Cue;
  #phase: 'sending' | 'sent' | 'flushing' | 'over' = 'sending';
  #outcome: 'finished' | 'stopped' | { readonly error: unknown } = 'finished';
  #closing: Promise<unknown> | undefined;
  #isUpdateDue = false;

  /** Throws if an option or a source is of the wrong kind. */
  constructor(list: readonly Labelled[], options: PlayOptions, hooks: PlayHooks) {
    const settings = (this.#settings = checkOptions(options));
    this.#tracks = new TrackList(list, { ...settings, ...hooks });
    this.#idleCue = { pass: 0, track: 0, ms: settings.startMs };
    this.#reader = new BlockReader(this.#tracks, this.#idleCue, false, this.#scheduleUpdate);
    this.#lease = leasePlayer(settings, {
      onPlayer: (player, order) => {
        if (this.#phase === 'over') return;
        try {
          this.#channel = player.openSound(settings, () => this.#onChannelChange(), order);
        } catch (error) {
          return this.#end({ error });
        }
        for (const control of this.#earlyControls.splice(0)) control();
        this.#scheduleUpdate();
      },
      onError: (error) => this.#end({ error }),
    });
    this.result = this.#run(hooks.onError === undefined);
  }

  /** The source that is being heard. */
  get track(): Track {
    return this.#tracks.tracks[this.#cue.track]!;
  }

  /** The place in that source. */
  get position(): Position {
    const { ms, rate = this.track.rate } = this.#cue;
    const place = Math.min(ms, this.track.durationMs ?? Infinity);
    return rate ? positionAt(framesIn(place, rate), rate) : { frames: 0, ms: place };
  }

  /** The position, or where a seek is about to take it. A relative seek starts from here. */
  get targetMs(): number {
    return this.#seek?.cue.ms ?? this.position.ms;
  }

  get state(): StreamState {
    return this.#phase === 'over' ? 'ended' : (this.#channel?.state?.state ?? 'waiting');
  }

  get level(): number {
    this.#channel?.watch();
    return this.#channel?.state?.level ?? 0;
  }

  /** Sends a control to the player. A failure of the sound is reported by `result`, and not here. */
  async control<O extends Control>(op: O, params?: ParamsOf<'stream', O>): Promise<void> {
    checkParams('stream', op, params);
    if (this.#phase === 'over') return void (await this.#closing);
    await new Promise((resolve) => {
      const send = () => resolve(this.#channel?.request(op, params));
      if (this.#channel) send();
      else this.#earlyControls.push(send);
    }).catch((error: unknown) => codeOf(error) === 'UNSUPPORTED_REQUEST' && Promise.reject(error));
  }

  /** Moves within the source that is being heard. */
  async seek(ms: number): Promise<Position> {
    checkRange('The place to seek to', ms, 0, Infinity);
    if (this.#phase === 'over') return this.position;
    const isBackward = ms < this.position.ms;
    if (isBackward && this.track.canSeek === false) throw this.#cannotSeekBack();

    const cue = { ...this.#cue, ms: Math.min(ms, Number.MAX_SAFE_INTEGER) };
    const seek: Seek = { cue, isBackward, done: this.#seek?.done ?? deferred() };
    this.#seek?.reader?.close();
    this.#seek = seek;
    if (this.#channel && this.#phase !== 'flushing' && !this.#sent.isEmpty)
      void this.#flush(this.#channel);
    this.#scheduleUpdate();
    await seek.done.promise;
    if (seek.failure) throw seek.failure.error;
    return this.position;
  }

  /** Silences the sound now, and resolves when it is silent. */
  async stop(): Promise<void> {
    this.#end('stopped');
    await this.#closeChannel();
  }

  /** The frames that the player has played, or has skipped to keep a live sound's delay steady. */
  get #passedFrames(): number {
    return (this.#channel?.position.frames ?? 0) + (this.#channel?.state?.skipped ?? 0);
  }

  get #cue(): Cue {
    return this.#sent.cueAt(this.#passedFrames) ?? this.#idleCue;
  }

  /** Whether the sound is near enough to its turn to be decoded. Undefined until the player has said. */
  get #isDue(): boolean | undefined {
    return typeof this.#settings.queue === 'string' ? this.#channel?.state?.due : true;
  }

  readonly #scheduleUpdate = (): void => {
    if (!this.#isUpdateDue) queueMicrotask(() => this.#update());
    this.#isUpdateDue = true;
  };

  /** A close is handled at once, so that sounds settle in the order in which the player closed them. */
  #onChannelChange(): void {
    const outcome = this.#channel?.outcome;
    if (outcome) this.#end(typeof outcome === 'string' ? outcome : { error: outcome });
    else this.#scheduleUpdate();
  }

  #update(): void {
    this.#isUpdateDue = false;
    const state = this.#channel?.state;
    if (this.#phase === 'over' || this.#phase === 'flushing' || state?.state === 'ended') return;
    if (state) this.#sent.advanceTo(state.frames + state.skipped);
    try {
      if (this.#seek) this.#continueSeek(this.#seek);
      if (!this.#seek && this.#isDue && this.#phase === 'sending') this.#send();
    } catch (error) {
      this.#end({ error });
    }
  }

  /** Sends as much as has been decoded and the player has room for. */
  #send(): void {
    const [reader, channel] = [this.#reader, this.#channel];
    for (let block; (block = reader.peek());) {
      if (!channel) return this.#lease.demand();
      if (this.#sent.formatChanges >= MAX_FORMAT_CHANGES) return;
      const room = channel.prepare(block.format);
      if (room === 0) return;
      const piece = firstFrames(block, room);
      channel.write(this.#fadeIn.apply(piece).bytes);
      this.#sent.add(piece);
      reader.advance(framesOf(piece));
    }
    if (!reader.isDone) return;
    this.#phase = 'sent';
    if (channel) channel.end();
    else this.#end('finished');
  }

  /** Drops the player's unheard audio. The reader takes it back, in case the seek fails or lands in it. */
  async #flush(channel: SoundChannel): Promise<void> {
    this.#phase = 'flushing';
    await channel.request('flush').catch(() => {});
    if (this.#phase !== 'flushing') return;
    this.#phase = 'sending';
    this.#reader.unread(this.#takeUnplayed());
    if (this.#sent.played.frames > 0)
      this.#fadeIn = new FadeIn(this.#settings.fadeMs ?? DEFAULT_FADE_MS);
    this.#scheduleUpdate();
  }

  /** Call once the player has dropped its audio. Keeps the position, and returns what was not played. */
  #takeUnplayed(): Block[] {
    this.#sent.advanceTo(this.#passedFrames);
    this.#idleCue = this.#cue;
    return this.#sent.takeUnplayed();
  }

  /** Takes a seek as far as it can go without waiting. */
  #continueSeek(seek: Seek): void {
    const { cue } = seek;
    const track = this.#tracks.tracks[cue.track]!;
    const isDue = this.#isDue;
    if (isDue === undefined) return;
    if (isDue && track.canSeek === undefined)
      return void track.examine().then(this.#scheduleUpdate);

    if (track.canSeek === false) {
      if (seek.isBackward) seek.failure = { error: this.#cannotSeekBack() };
      else this.#reader.skipTo(cue);
    } else {
      const hasRead = this.#reader.hasStarted;
      const reader = (seek.reader ??= new BlockReader(
        this.#tracks,
        cue,
        hasRead,
        this.#scheduleUpdate,
      ));
      if (isDue && !reader.peek() && !reader.isDone) return;
      seek.failure = reader.failure;
      (reader.failure ? reader : this.#reader).close();
      if (!reader.failure) this.#reader = reader;
    }
    const next = isDue ? this.#reader.peek() : undefined;
    if (!seek.failure) this.#idleCue = next?.cue ?? { ...cue, rate: this.#idleCue.rate };
    this.#seek = undefined;
    seek.done.resolve();
  }

  #cannotSeekBack(): WavepipeError {
    return new WavepipeError(
      'UNSUPPORTED_OPERATION',
      'This source cannot seek back, because it is a pipe, a stream or a server that does not accept range requests. It can only skip forward.',
      { position: this.position },
    );
  }

  #end(outcome: 'finished' | 'stopped' | { readonly error: unknown }): void {
    if (this.#phase === 'over') return;
    this.#phase = 'over';
    this.#outcome = outcome;
    void this.#closeChannel();
    this.#ended.resolve();
  }

  #closeChannel(): Promise<unknown> | undefined {
    return (this.#closing ??= this.#channel?.request('stop').catch(() => {}));
  }

  async #run(rejectsForSources: boolean): Promise<PlayResult> {
    const { signal, queue } = this.#settings;
    const stopWatching = signal ? onAbort(signal, () => this.#end('stopped')) : undefined;
    if (signal?.aborted) this.#end('stopped');
    // A queued sound is not read until the player has said that its turn is near.
    const timer = setTimeout(this.#lease.demand, typeof queue === 'string' ? 0 : SOURCE_CHECK_MS);
    this.#scheduleUpdate();
    await this.#ended.promise;

    clearTimeout(timer);
    stopWatching?.();
    this.#reader.close();
    this.#seek?.reader?.close();
    this.#tracks.close();
    await this.#closeChannel();
    this.#lease.release();
    for (const control of this.#earlyControls.splice(0)) control();
    const heard = this.#countHeard();
    this.#seek?.done.resolve();

    const outcome = this.#outcome;
    if (typeof outcome === 'object') {
      const isOwn = outcome.error === this.#channel?.outcome;
      throw isOwn ? withPosition(outcome.error, heard) : outcome.error;
    }
    if (signal?.aborted) throw abortError(signal, heard);
    // What was read before a source failed has been heard, and the failure is reported after it.
    const failure = this.#tracks.tracks.find((track) => track.failure)?.failure;
    if (failure && rejectsForSources && outcome !== 'stopped')
      throw withPosition(failure.error, heard);
    return { ...heard, stopped: outcome === 'stopped' };
  }

  /** Call once the channel has closed. Frames that a live sound skipped move its position, but are not heard. */
  #countHeard(): Position {
    this.#takeUnplayed();
    const frames = this.#channel?.position.frames ?? 0;
    const passed = this.#passedFrames;
    const { ms } = this.#sent.played;
    return { frames, ms: passed > frames ? (ms * frames) / passed : ms };
  }
}
