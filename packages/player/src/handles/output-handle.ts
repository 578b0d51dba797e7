import { framesHeardAt } from '@wavepipe/core';
import { Command, Real, Word } from '../shared/control-block.js';
import type { VoiceSettings } from '../shared/mail.js';
import { Handle, type HandleEvents } from './handle.js';
import type { Output } from './output.js';

/** A handle whose headers are played. */
export class OutputHandle<Header> extends Handle<Header> {
  isPaused = false;
  #heardFrames = 0;

  constructor(output: Output, settings: VoiceSettings, events: HandleEvents<Header>) {
    super(output, { type: 'voice', settings }, events);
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
    if (extended) this.noteAudio();
    return extended;
  }

  /** Says that no more headers will come. */
  end(): void {
    this.tell(Command.End);
  }

  setVolume(left: number, right: number): void {
    this.block.reals[Real.Left] = left;
    this.block.reals[Real.Right] = right;
    this.#noteChange();
  }

  /** The pitch moves with it. */
  setSpeed(speed: number): void {
    this.block.reals[Real.Speed] = speed;
    this.#noteChange();
  }

  /** Plays the frames before `releaseIndex` whatever the prebuffer; asks for news at `wakeIndex`. */
  setMarks(releaseIndex: number, wakeIndex: number): void {
    this.block.reals[Real.ReleaseIndex] = releaseIndex;
    this.block.reals[Real.WakeIndex] = wakeIndex;
    this.noteAudio();
  }

  /** Asks for a report about 25 times a second while it sounds, instead of 4. */
  watch(): void {
    this.block.store(Word.Watched, 1);
  }

  /** While this is set, no fade is long. */
  setHurried(isHurried: boolean): void {
    this.block.store(Word.Hurried, isHurried ? 1 : 0);
  }

  breakLoop(): void {
    this.tell(Command.BreakLoop);
  }

  skip(frames: number): void {
    this.tell(Command.Skip, frames);
  }

  /** The pitch is kept. Resolves with the position at which the change is heard. */
  setTempo(tempo: number): Promise<number> {
    return this.ask(Command.Tempo, tempo);
  }

  /** Resolves with the frames heard, once a pause is silent or a resume under way. */
  setPaused(paused: boolean): Promise<number> {
    this.isPaused = paused;
    return this.ask(paused ? Command.Pause : Command.Resume);
  }

  /** Drops all that is unheard. Resolves, once it is silent, with the frames heard in all. */
  cut(): Promise<number> {
    return this.ask(Command.Cut);
  }

  #noteChange(): void {
    this.block.raise(Word.Changes);
    this.link.port.signals.wake();
  }
}
