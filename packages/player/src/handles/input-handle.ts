import { Command, Entry, Real, Stamp, Word } from '../shared/control-block.js';
import type { TapSettings } from '../shared/messages.js';
import type { BusProxy } from '../proxies/bus-proxy.js';
import { Handle, type HandleEvents } from './handle.js';

/** What a tap has put in a header. */
export interface HeaderContents {
  readonly bytes: number;
  /** When the header's first frame reached the microphone, on the monotonic clock. */
  readonly atMs: number;
  /** The total number of frames that were lost before the header. */
  readonly lostFrames: number;
}

/** A handle whose headers are filled: from an input, or from an output's mix. */
export class InputHandle<Header> extends Handle<Header> {
  constructor(bus: BusProxy, settings: TapSettings, events: HandleEvents<Header>) {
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

  /** What the header with this number holds so far. */
  contents(count: number): HeaderContents {
    const { block } = this;
    const bytes = block.loadEntry(count, Entry.Recorded);
    return {
      bytes,
      atMs: block.reals[block.stamp(count, Stamp.AtMs)]!,
      lostFrames: block.reals[block.stamp(count, Stamp.LostFrames)]!,
    };
  }

  /**
   * Limits the total number of frames recorded. Later frames are lost, even if the headers have
   * room.
   */
  setCredit(frames: number): void {
    this.block.reals[Real.Credit] = frames;
  }

  /** Records what is captured from this instant on. */
  start(): void {
    this.send(Command.Start, this.nowMs);
  }

  /**
   * Stops at this instant. Resolves with the total frames recorded, once their headers are all
   * done.
   */
  stop(): Promise<number> {
    return this.request(Command.Stop, this.nowMs);
  }

  /** Stops, and hands every header back. */
  reset(): Promise<number> {
    this.send(Command.Stop, this.nowMs);
    return this.request(Command.Flush);
  }
}
