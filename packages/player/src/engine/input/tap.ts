import type { Workspace } from '@wavepipe/pcm';
import {
  Command,
  type ControlBlock,
  reaches,
  Real,
  Slot,
  Word,
} from '../../shared/control-block.js';
import type { TapSettings } from '../../shared/messages.js';
import { CaptureConverter } from './capture-converter.js';
import type { CapturedBlock } from './captured-block.js';
import { HalfDuplex } from './half-duplex.js';
import { HeaderFiller } from './header-filler.js';

/** A stop waits this long for the frames captured before it, and then counts them as lost. */
const MAX_STOP_WAIT_MS = 3000;
/**
 * An input that starts with this long of zeros is reported as silent: it is muted, or access was
 * denied.
 */
const SILENT_MS = 1000;

/**
 * - `starting`: the tap has been started, and has had no frame yet.
 * - `recording`: every frame since the first has been recorded or counted as lost.
 */
type Phase = 'stopped' | 'starting' | 'recording';

/**
 * The audio thread's side of a recording handle, as a voice is of a playing one. Frames arrive some
 * time after they were captured, so each start and stop carries the time at which it was called.
 */
export class Tap {
  readonly id: number;
  readonly settings: TapSettings;
  readonly filler: HeaderFiller;
  readonly halfDuplex: HalfDuplex | undefined;
  phase: Phase = 'stopped';

  readonly #block: ControlBlock;
  readonly #converter: CaptureConverter;
  /**
   * How many headers the handle has queued, how many commands it has given, and how many are
   * answered.
   */
  #written = 0;
  #given = 0;
  #answered = 0;
  /** While starting, the time of the start command. While recording, the time of the next frame. */
  #fromMs = 0;
  /** For how long the input has given only zeros, or -1 once the check for silence is over. */
  #silentMs = 0;
  #shouldNotify = false;

  constructor(id: number, settings: TapSettings, block: ControlBlock, workspace: Workspace) {
    this.id = id;
    this.settings = settings;
    this.filler = new HeaderFiller(block, settings.format, workspace);
    this.#block = block;
    const { format, muteTailMs, echo } = settings;
    this.halfDuplex =
      muteTailMs === undefined
        ? undefined
        : new HalfDuplex(muteTailMs, format, workspace, this.filler);
    // An echo path has chosen the channel already.
    const channel = echo ? undefined : settings.channel;
    this.#converter = new CaptureConverter(
      workspace,
      format,
      this.halfDuplex ?? this.filler,
      channel,
    );
  }

  /**
   * Reads the handle's new headers and commands. Unless the input `isLive`, a stop waits for no
   * frames.
   */
  poll(clock: { readonly nowMs: number }, isLive: boolean): void {
    const block = this.#block;
    // Load the headers first, so that no header is seen without the commands given before it.
    this.#written = block.load(Word.Written);
    this.#given = block.load(Word.Commands);
    this.#runCommands();
    while (this.#isStopping && (!isLive || clock.nowMs - this.#commandMs > MAX_STOP_WAIT_MS)) {
      // Nothing counts as lost if the device had not opened yet.
      if (this.phase === 'recording' || isLive) this.#loseUntil(this.#commandMs);
      this.#stop();
    }
    this.#limitFiller();
  }

  /** Records the part of a block that lies between the times of the start and the stop. */
  take(capture: CapturedBlock): void {
    const framesPerMs = capture.format.rate / 1000;
    if (capture.followsLoss && this.phase === 'recording') {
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

  /**
   * Checks for a silent input, after `take`. An echo path passes `isSilent`, since a canceller's
   * output can be all zeros although the microphone works.
   */
  noteInput({ frames, format }: CapturedBlock, isSilent = this.#converter.isSilent): void {
    if (this.phase === 'stopped' || this.#silentMs < 0) return;
    this.#silentMs = isSilent ? this.#silentMs + (frames * 1000) / format.rate : -1;
    if (this.#silentMs < SILENT_MS) return;
    this.#silentMs = -1;
    this.#block.store(Word.Silent, 1);
    this.#shouldNotify = true;
  }

  /** Writes the report. Returns true if the handle must be notified. */
  publish(): boolean {
    const block = this.#block;
    const { reals } = block;
    const { done, recordedFrames, lostFrames } = this.filler;
    const recording = this.phase === 'recording' ? 1 : 0;
    const shouldNotify =
      this.#shouldNotify ||
      done !== block.load(Word.Done) ||
      recording !== block.load(Word.Recording) ||
      (this.settings.notifiesOfEachFrame && recordedFrames !== reals[Real.Recorded]);
    this.#shouldNotify = false;

    block.increment(Word.Sequence);
    block.store(Word.Done, done);
    block.store(Word.Recording, recording);
    block.store(Word.Taken, this.#answered);
    block.store(Word.Answered, this.#answered);
    reals[Real.Recorded] = recordedFrames;
    reals[Real.Lost] = lostFrames;
    block.increment(Word.Sequence);
    if (shouldNotify) block.increment(Word.Notifications);
    return shouldNotify;
  }

  free(): void {
    this.#converter.free();
  }

  /** Only a stop has to wait, so an unanswered command is always a stop. */
  get #isStopping(): boolean {
    return this.#answered !== this.#given;
  }

  get #commandMs(): number {
    return this.#block.reals[this.#block.slot(this.#answered, Slot.Value)]!;
  }

  /** Carries out commands, up to a stop that must wait for its last frames. */
  #runCommands(): void {
    const block = this.#block;
    while (this.#answered !== this.#given) {
      switch (block.reals[block.slot(this.#answered, Slot.Command)]) {
        case Command.Start:
          if (this.phase !== 'stopped') break;
          this.phase = 'starting';
          this.#fromMs = this.#commandMs;
          break;
        case Command.Stop:
          if (this.phase !== 'stopped') return;
          break;
        case Command.Flush:
          this.filler.finishUpTo(block.reals[block.slot(this.#answered, Slot.Headers)]! | 0);
      }
      block.reals[block.slot(this.#answered, Slot.Answer)] = this.filler.recordedFrames;
      this.#answered = (this.#answered + 1) | 0;
      this.#shouldNotify = true;
    }
  }

  #stop(): void {
    this.#converter.end();
    this.filler.finishHeader();
    this.phase = 'stopped';
    this.#runCommands();
  }

  #loseUntil(ms: number): void {
    const frames = Math.round(((ms - this.#fromMs) * this.settings.format.rate) / 1000);
    this.#converter.end();
    if (frames > 0) this.filler.lose(frames);
    this.#fromMs = Math.max(ms, this.#fromMs);
  }

  /**
   * Stops the filler at a pending flush, so that headers queued after it get no audio from before
   * it.
   */
  #limitFiller(): void {
    const block = this.#block;
    const { filler } = this;
    filler.limit = reaches(this.#written, filler.done) ? this.#written : filler.done;
    for (let count = this.#answered; count !== this.#given; count = (count + 1) | 0) {
      if (block.reals[block.slot(count, Slot.Command)] !== Command.Flush) continue;
      filler.limit = block.reals[block.slot(count, Slot.Headers)]! | 0;
      return;
    }
  }
}
