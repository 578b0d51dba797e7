import { Command, Entry, Real, Stamp, Word } from '../shared/control-block.js';
import type { TapSettings } from '../shared/mail.js';
import type { BusLink } from './bus-link.js';
import { Handle, type HandleEvents } from './handle.js';

/** What a tap has put in a header. */
export interface Filling {
  readonly bytes: number;
  /** When its first frame reached the microphone, on the monotonic clock. */
  readonly atMs: number;
  /** How many frames were lost before it, in all. */
  readonly lostFrames: number;
}

/** A handle whose headers are filled: from an input, or from an output's mix. */
export class InputHandle<Header> extends Handle<Header> {
  constructor(bus: BusLink, settings: TapSettings, events: HandleEvents<Header>) {
    super(bus, { type: 'tap', settings }, events);
  }

  /** Whether the input gave only zeros in the first second. */
  get isSilent(): boolean {
    return this.block.load(Word.Silent) === 1;
  }

  /** The frames recorded by this instant. */
  recordedFrames(): number {
    return this.read().frames;
  }

  /** What the header with this count holds so far. */
  filling(count: number): Filling {
    const { block } = this;
    const bytes = block.loadEntry(count, Entry.Recorded);
    return {
      bytes,
      atMs: block.reals[block.stamp(count, Stamp.AtMs)]!,
      lostFrames: block.reals[block.stamp(count, Stamp.LostFrames)]!,
    };
  }

  /** Frames past this many in all are lost, whatever room the headers have. */
  setCredit(frames: number): void {
    this.block.reals[Real.Credit] = frames;
  }

  /** Records what is spoken from this instant on. */
  start(): void {
    this.tell(Command.Resume, this.nowMs);
  }

  /** Resolves with the frames recorded in all, when all that was spoken by this instant is in a header that is done. */
  stop(): Promise<number> {
    return this.ask(Command.Pause, this.nowMs);
  }

  /** Stops, and hands every header back. */
  reset(): Promise<number> {
    this.tell(Command.Pause, this.nowMs);
    return this.ask(Command.Cut);
  }
}
