import { type Address, bytesPerFrame, Stage, Stretcher, type Workspace } from '@wavepipe/pcm';
import type { ControlBlock } from '../../shared/control-block.js';
import type { VoiceSettings } from '../../shared/mail.js';
import type { MixClock } from '../mix/mix-clock.js';
import { Cursor } from './cursor.js';

/** What stretching costs, in the units of a stage's load. */
const STRETCH_LOAD = 500;

/**
 * A handle's headers as frames in the mix's format: converted, resampled and stretched. It is the
 * one counter of the handle's frames, each of which is unread, held, used or dropped. Only `bind`
 * and a new pace allocate.
 */
export class Source {
  readonly cursor: Cursor;
  droppedFrames = 0;
  /** How many frames have gone into the mix, as of the last `gather` or `render`. */
  usedFrames = 0;

  readonly #settings: VoiceSettings;
  readonly #workspace: Workspace;
  readonly #clock: MixClock;
  #stage: Stage | undefined;
  #stretcher: Stretcher | undefined;
  #speed = 1;
  #tempo = 1;

  constructor(settings: VoiceSettings, block: ControlBlock, workspace: Workspace, clock: MixClock) {
    this.cursor = new Cursor(block, bytesPerFrame(settings.format));
    this.#settings = settings;
    this.#workspace = workspace;
    this.#clock = clock;
  }

  get isBound(): boolean {
    return this.#stage !== undefined;
  }

  get lanes(): number {
    return this.#settings.format.channels === 1 ? 1 : this.#clock.channels;
  }

  /** Whether it holds frames that are already bound to the mix's format. */
  get holdsFrames(): boolean {
    return this.#stage !== undefined && (this.#stage.heldFrames > 0 || this.#stretchedFrames > 0);
  }

  get isEmpty(): boolean {
    return this.cursor.isEmpty && !this.holdsFrames;
  }

  /** The work of playing it. */
  get load(): number {
    const load = this.#stage?.load ?? 0;
    return this.#tempo === 1 ? load : (load * this.#tempo + STRETCH_LOAD) | 0;
  }

  /** Whether at least `frames` are held or queued. */
  has(frames: number): boolean {
    return this.cursor.holds(
      frames - (this.cursor.passedFrames - this.usedFrames - this.droppedFrames),
    );
  }

  /** Fits the source to the clock's format. It must hold no frames. */
  bind(): void {
    const { format, maxSpeed } = this.#settings;
    const { rate, periodFrames } = this.#clock;
    this.free();
    this.#stage = new Stage(this.#workspace, {
      from: format,
      rate,
      lanes: this.lanes,
      maxPullFrames: periodFrames,
      maxSpeed,
    });
    this.#applyPace();
  }

  free(): void {
    this.#stage?.free();
    this.#stretcher?.free();
    this.#stage = this.#stretcher = undefined;
  }

  /** The speed moves the pitch, and the tempo does not. Says whether either has changed. */
  setPace(speed: number, tempo: number): boolean {
    if (speed === this.#speed && tempo === this.#tempo) return false;
    this.#speed = speed;
    this.#tempo = tempo;
    this.#applyPace();
    return true;
  }

  /** Reads what the next period takes from the headers, and says whether all of it was there. */
  gather(): boolean {
    const stage = this.#stage!;
    const stretcher = this.#activeStretcher;
    const { periodFrames } = this.#clock;
    if (stretcher) this.#feed(stretcher, false);
    else this.cursor.take(stage, stage.shortOf(periodFrames));
    this.#count();
    return (stretcher ?? stage).shortOf(periodFrames) === 0;
  }

  /** Writes up to `frames`, and says how many. At its end, the resampler looks on into `next`. */
  render(to: Address, frames: number, next?: Source): number {
    const stage = this.#stage!;
    const stretcher = this.#activeStretcher;
    let count: number;
    if (stretcher) {
      this.#feed(stretcher, true);
      count = stretcher.pull(to, frames);
      if (stretcher.heldFrames === 0) stretcher.reset();
    } else {
      count = Math.min(frames, stage.available(true));
      if (count > 0)
        stage.pull(to, count, next && !next.#activeStretcher ? next.#stage : undefined);
    }
    this.#count();
    return count;
  }

  /** Carries on from where `previous` ended, so that one sound cut in two is resampled as one. */
  follow(previous: Source): void {
    if (previous.#stage) this.#stage?.follow(previous.#stage);
  }

  /** Drops what it holds, and then unread frames, up to `frames` in all. Says how many that was. */
  drop(frames: number): number {
    const before = this.droppedFrames;
    this.#stage?.reset();
    this.#stretcher?.reset();
    const held = this.cursor.passedFrames - this.usedFrames - before;
    if (frames > held) this.cursor.take(undefined, frames - held);
    this.droppedFrames = this.cursor.passedFrames - this.usedFrames;
    return this.droppedFrames - before;
  }

  /** Counts as dropped the last frames used, which have been taken back out of the mix. */
  takeBack(frames: number): void {
    this.usedFrames -= frames;
    this.droppedFrames += frames;
  }

  get #stretchedFrames(): number {
    return this.#stretcher?.heldFrames ?? 0;
  }

  /** Back at a tempo of 1, the stretcher is passed by as soon as it has emptied. */
  get #activeStretcher(): Stretcher | undefined {
    return this.#tempo !== 1 || this.#stretchedFrames > 0 ? this.#stretcher : undefined;
  }

  #applyPace(): void {
    if (!this.#stage) return;
    const { rate, periodFrames } = this.#clock;
    this.#stage.setSpeed(this.#speed);
    if (this.#tempo !== 1)
      this.#stretcher ??= new Stretcher(this.#workspace, rate, this.lanes, periodFrames);
    if (this.#stretcher) this.#stretcher.tempo = this.#tempo;
  }

  #feed(stretcher: Stretcher, toTheEnd: boolean): void {
    const stage = this.#stage!;
    const { periodFrames } = this.#clock;
    for (let short = stretcher.shortOf(periodFrames); short > 0;) {
      const wanted = Math.min(short, periodFrames);
      this.cursor.take(stage, stage.shortOf(wanted));
      const frames = Math.min(wanted, stage.available(toTheEnd));
      if (frames === 0) return;
      stage.pull(stretcher.append(frames), frames);
      short -= frames;
    }
  }

  /**
   * Whatever was read and is not held has been used. That includes frames which a resampler that
   * lowers the rate has stepped over before they came, and which so make no output of their own.
   */
  #count(): void {
    const stretched =
      (this.#stretchedFrames * this.#speed * this.#settings.format.rate) / this.#clock.rate;
    const held = this.#stage!.heldFrames + Math.ceil(stretched);
    this.usedFrames = Math.max(
      this.usedFrames,
      this.cursor.passedFrames - this.droppedFrames - held,
    );
  }
}
