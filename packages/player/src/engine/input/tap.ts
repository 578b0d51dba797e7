import type { Workspace } from '@wavepipe/pcm';
import {
  Command,
  type ControlBlock,
  reaches,
  Real,
  Slot,
  State,
  Word,
} from '../../shared/control-block.js';
import type { TapSettings } from '../../shared/mail.js';
import { CaptureConverter } from './capture-converter.js';
import type { Capture } from './capture.js';
import { HeaderFiller } from './header-filler.js';

/** A stop waits this long for the frames from before it, and then counts them as lost. */
const MAX_STOP_WAIT_MS = 3000;
/** An input that gives only zeros for this long from the start is muted, or was refused. */
const SILENT_MS = 1000;

/**
 * - `starting`: it has been started, and has had no frame yet.
 * - `recording`: every frame since its first has been recorded or counted as lost.
 */
type Phase = 'stopped' | 'starting' | 'recording';

/**
 * One recording handle, as the audio thread sees it: the mirror of a voice. Frames come some time
 * after they were spoken, so a start and a stop go by the time at which they were asked for.
 */
export class Tap {
  readonly id: number;
  readonly settings: TapSettings;
  readonly filler: HeaderFiller;
  phase: Phase = 'stopped';

  readonly #block: ControlBlock;
  readonly #converter: CaptureConverter;
  #written = 0;
  #given = 0;
  #answered = 0;
  /** While starting, the time of the start; while recording, that of the next frame to come. */
  #fromMs = 0;
  /** For how long the input has given only zeros; negative once it is known whether it is silent. */
  #silentMs = 0;
  #hasNews = false;

  constructor(id: number, settings: TapSettings, block: ControlBlock, workspace: Workspace) {
    this.id = id;
    this.settings = settings;
    this.filler = new HeaderFiller(block, settings.format, workspace);
    this.#block = block;
    this.#converter = new CaptureConverter(workspace, settings.format, this.filler);
  }

  /** Whether it has yet to learn that the input gives anything but zeros. */
  get suspectsSilence(): boolean {
    return this.phase !== 'stopped' && this.#silentMs >= 0;
  }

  /** Takes in what the handle has asked for. With a feed that is not live, a stop does not wait. */
  poll(clock: { readonly nowMs: number }, isLive: boolean): void {
    const block = this.#block;
    // The headers come first, so that none is seen without the commands that were given before it.
    this.#written = block.load(Word.Written);
    this.#given = block.load(Word.Commands);
    this.#obey();
    while (this.#isStopping && (!isLive || clock.nowMs - this.#commandMs > MAX_STOP_WAIT_MS)) {
      // A device that has yet to open owes nothing.
      if (this.phase === 'recording' || isLive) this.#loseUntil(this.#commandMs);
      this.#stop();
    }
    this.#limitFiller();
  }

  take(capture: Capture): void {
    const framesPerMs = capture.format.rate / 1000;
    if (capture.followsBreak && this.phase === 'recording') {
      this.#loseUntil(this.#isStopping ? Math.min(capture.atMs, this.#commandMs) : capture.atMs);
    }
    for (let at = 0; this.phase !== 'stopped';) {
      const endFrame = this.#isStopping
        ? Math.ceil((this.#commandMs - capture.atMs) * framesPerMs)
        : Infinity;
      const end = Math.max(Math.min(endFrame, capture.frames), at) | 0;
      if (this.phase === 'starting')
        at =
          Math.max(Math.min(Math.ceil((this.#fromMs - capture.atMs) * framesPerMs), end), at) | 0;
      if (at < end) {
        this.#converter.convert(capture, at, end);
        this.phase = 'recording';
        this.#fromMs = capture.atMs + end / framesPerMs;
        at = end;
      }
      if (endFrame > capture.frames) return;
      this.#stop();
      this.#limitFiller();
    }
  }

  /** Takes note of what the device itself has given, before any canceller. */
  noteInput({ frames, format }: Capture, isSilent: boolean): void {
    if (!this.suspectsSilence) return;
    this.#silentMs = isSilent ? this.#silentMs + (frames * 1000) / format.rate : -1;
    if (this.#silentMs < SILENT_MS) return;
    this.#silentMs = -1;
    this.#block.store(Word.Silent, 1);
    this.#hasNews = true;
  }

  /** Writes the report, and says whether the handle should be woken. */
  publish(): boolean {
    const block = this.#block;
    const { reals } = block;
    const { done, recordedFrames, lostFrames } = this.filler;
    const state = this.phase === 'recording' ? State.Playing : State.Waiting;
    const hasNews =
      this.#hasNews ||
      done !== block.load(Word.Done) ||
      state !== block.load(Word.State) ||
      (this.settings.isEager && recordedFrames !== reals[Real.Heard]);
    this.#hasNews = false;

    block.raise(Word.Sequence);
    block.store(Word.Done, done);
    block.store(Word.State, state);
    block.store(Word.Taken, this.#answered);
    block.store(Word.Answered, this.#answered);
    reals[Real.Heard] = recordedFrames;
    reals[Real.Skipped] = lostFrames;
    block.raise(Word.Sequence);
    if (hasNews) block.raise(Word.News);
    return hasNews;
  }

  free(): void {
    this.#converter.free();
  }

  /** A stop is the only command that has to wait, and so the only one that is ever left. */
  get #isStopping(): boolean {
    return this.#answered !== this.#given;
  }

  get #commandMs(): number {
    return this.#block.reals[this.#block.slot(this.#answered, Slot.Value)]!;
  }

  /** Carries out commands, up to a stop that must wait for its last frames. */
  #obey(): void {
    const block = this.#block;
    while (this.#answered !== this.#given) {
      switch (block.reals[block.slot(this.#answered, Slot.Command)]) {
        case Command.Resume:
          if (this.phase !== 'stopped') break;
          this.phase = 'starting';
          this.#fromMs = this.#commandMs;
          break;
        case Command.Pause:
          if (this.phase !== 'stopped') return;
          break;
        case Command.Cut:
          this.filler.finishUpTo(block.reals[block.slot(this.#answered, Slot.Headers)]! | 0);
      }
      block.reals[block.slot(this.#answered, Slot.Answer)] = this.filler.recordedFrames;
      this.#answered = (this.#answered + 1) | 0;
      this.#hasNews = true;
    }
  }

  #stop(): void {
    this.#converter.end();
    this.filler.finishHeader();
    this.phase = 'stopped';
    this.#obey();
  }

  #loseUntil(ms: number): void {
    const frames = Math.round(((ms - this.#fromMs) * this.settings.format.rate) / 1000);
    this.#converter.end();
    if (frames > 0) this.filler.lose(frames);
    this.#fromMs = Math.max(ms, this.#fromMs);
  }

  /** A header that was queued after a reset gets nothing from before that reset. */
  #limitFiller(): void {
    const block = this.#block;
    const { filler } = this;
    filler.limit = reaches(this.#written, filler.done) ? this.#written : filler.done;
    for (let count = this.#answered; count !== this.#given; count = (count + 1) | 0) {
      if (block.reals[block.slot(count, Slot.Command)] !== Command.Cut) continue;
      filler.limit = block.reals[block.slot(count, Slot.Headers)]! | 0;
      return;
    }
  }
}
