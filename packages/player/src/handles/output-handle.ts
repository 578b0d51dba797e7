import { framesHeardAt } from '@wavepipe/core';
import { encodingIndex, type Format } from '@wavepipe/pcm';
import { Command, Entry, Real, Word } from '../shared/control-block.js';
import type { VoiceSettings } from '../shared/messages.js';
import { Handle, type HandleEvents, type QueuedHeader } from './handle.js';
import type { Output } from '../proxies/output.js';

/** A handle whose headers are played. */
export class OutputHandle<Header> extends Handle<Header> {
  isPaused = false;
  #heardFrames = 0;
  readonly #format: Format;

  constructor(output: Output, settings: VoiceSettings, events: HandleEvents<Header>) {
    super(output, { type: 'voice', settings }, events);
    this.#format = settings.format;
  }

  /** Whether a command is still waiting for its answer. */
  get hasOpenCommands(): boolean {
    return this.commands.size > 0;
  }

  /** Queues a header. Its format may differ from that of the header before it. */
  override write(header: Header, queued: QueuedHeader, format = this.#format): void {
    const { block } = this;
    const count = this.commands.written;
    block.storeEntry(count, Entry.Rate, format.rate);
    block.storeEntry(count, Entry.Channels, format.channels);
    block.storeEntry(count, Entry.Encoding, encodingIndex(format.encoding));
    block.storeEntry(count, Entry.ChannelMask, format.channelMask ?? 0);
    super.write(header, queued);
  }

  /** The frames heard by this instant. It never runs backwards. */
  heardFrames(): number {
    const report = this.read();
    const frames = Math.min(framesHeardAt(report, this.nowMs), report.mixedFrames);
    return (this.#heardFrames = Math.max(this.#heardFrames, frames));
  }

  /** The recent peak, as of this instant. */
  level(): number {
    return this.read().level;
  }

  /** Lengthens the last header written, unless the audio thread has reached its end. */
  extend(length: number, newLength: number): boolean {
    const extended = this.block.swapLength((this.commands.written - 1) | 0, length, newLength);
    if (extended) this.signalAudio();
    return extended;
  }

  /** Says that no more headers will come. */
  end(): void {
    this.send(Command.End);
  }

  setVolume(left: number, right: number): void {
    this.block.reals[Real.Left] = left;
    this.block.reals[Real.Right] = right;
    this.#noteChange();
  }

  /** Sets the playback rate, which shifts the pitch too. */
  setPlaybackRate(playbackRate: number): void {
    this.block.reals[Real.PlaybackRate] = playbackRate;
    this.#noteChange();
  }

  /**
   * Lets the frames before `releaseIndex` skip the prebuffer, and asks for a report when
   * `wakeIndex` is heard.
   */
  setMarks(releaseIndex: number, wakeIndex: number): void {
    this.block.reals[Real.ReleaseIndex] = releaseIndex;
    this.block.reals[Real.WakeIndex] = wakeIndex;
    this.signalAudio();
  }

  /** Asks for about 25 reports a second while the voice sounds, instead of 4. */
  watch(): void {
    this.block.store(Word.Watched, 1);
  }

  /** While this is set, the voice's fades are limited to 50 ms. */
  setShortFade(isShort: boolean): void {
    this.block.store(Word.ShortFade, isShort ? 1 : 0);
  }

  breakLoop(): void {
    this.send(Command.BreakLoop);
  }

  skip(frames: number): void {
    this.send(Command.Skip, frames);
  }

  /**
   * Sets the speed, with the pitch kept. Resolves with the position at which the change is heard.
   */
  setSpeed(speed: number): Promise<number> {
    return this.request(Command.Speed, speed);
  }

  /** Resolves with the frames heard, once a pause is silent or a resume under way. */
  setPaused(paused: boolean): Promise<number> {
    this.isPaused = paused;
    return this.request(paused ? Command.Pause : Command.Resume);
  }

  /** Drops all unheard audio. Resolves with the total frames heard, once the voice is silent. */
  flush(): Promise<number> {
    return this.request(Command.Flush);
  }

  /**
   * Like `flush`, but also cancels an `end`. If the last frame has been mixed and another stream is
   * behind this one in its queue, it is too late: nothing is dropped, and the stream ends as usual.
   */
  reopen(): Promise<number> {
    return this.request(Command.Reopen);
  }

  #noteChange(): void {
    this.block.increment(Word.Changes);
    this.engine.port.signals.wake();
  }
}
