import {
  type AudioSource,
  decode,
  measure,
  openSource,
  type OpenSource,
  Playhead,
  replayable,
  type SeekIndex,
} from '@wavepipe/codecs';
import { type Format, sameFormat } from '@wavepipe/pcm';
import { type Block, type Cue, framesOf } from './block.js';

/** A loop whose audio is within this is decoded only once. */
const MAX_DECODED_BYTES = 16 * 2 ** 20;
/** A shorter loop is sent several passes at a time, as each block has its cost. */
const LOOP_BLOCK_FRAMES = 2048;
/** How much of a source that cannot seek is kept: for a loop, or for a seek in the one before it. */
const MAX_LOOPED_BYTES = 128 * 2 ** 20;
const MAX_READ_AHEAD_BYTES = 8 * 2 ** 20;

export type Labelled = readonly [source: AudioSource, label: string];

export interface ProgrammeOptions {
  readonly rawFormat?: Format;
  readonly passes: number;
  readonly timeoutMs?: number;
  onWarning(message: string, label: string): void;
  /** A source has failed, and is passed over. */
  onError(error: unknown, label: string): void;
}

/** One source, and what has been learnt of it. */
export class Item {
  readonly label: string;
  readonly source: OpenSource;
  readonly index: SeekIndex = new Map();
  readonly warnings = new Set<string>();
  durationMs: number | undefined;
  /** That of the last of its files to be read. */
  rate: number | undefined;
  /** Where that comes from: what the files say of themselves, or a count of their frames. */
  length: 'stated' | 'counting' | 'counted' = 'stated';
  failure: { readonly error: unknown } | undefined;
  decoded: Block[] | undefined;

  constructor(label: string, source: OpenSource) {
    this.label = label;
    this.source = source;
  }

  noteCount(ms: number): void {
    this.durationMs = ms;
    this.length = 'counted';
  }
}

/** What is to be played: sources in turn, some number of times. It can be read from any place. */
export class Programme {
  readonly items: readonly Item[];

  readonly #options: ProgrammeOptions;
  readonly #closing = new AbortController();
  #decodedBytes = 0;

  constructor(list: readonly Labelled[], options: ProgrammeOptions) {
    this.#options = options;
    this.items = list.map(([source, label], index) => {
      const opened = openSource(source, options.timeoutMs);
      if (options.passes > 1) return new Item(label, replayable(opened, MAX_LOOPED_BYTES));
      return new Item(label, index > 0 ? replayable(opened, MAX_READ_AHEAD_BYTES) : opened);
    });
  }

  /** All from `from` on. With `isSeek`, a failure to get there is thrown, and not passed over. */
  async *read(from: Cue, signal: AbortSignal, isSeek: boolean): AsyncGenerator<Block> {
    const { items } = this;
    let blocks = 0;
    for (let pass = from.pass; pass < this.#options.passes; pass++) {
      const run = pass > from.pass ? this.#severalPasses(pass) : undefined;
      if (run) {
        yield run.block;
        pass += run.passes - 1;
        continue;
      }
      const before = blocks;
      for (let index = pass === from.pass ? from.item : 0; index < items.length; index++) {
        const item = items[index]!;
        const isFirst = pass === from.pass && index === from.item;
        if (item.failure && !isFirst) continue;
        try {
          for await (const block of this.#readItem(
            isFirst ? from : { pass, item: index, ms: 0 },
            signal,
          )) {
            if (block.bytes.length > 0) blocks++;
            else if (isSeek || pass > 0) continue;
            item.failure = undefined;
            yield block;
          }
        } catch (error) {
          // A read that fails because it was called off is no fault of the source's.
          if (signal.aborted) return;
          if (isSeek && isFirst && blocks === 0) throw error;
          item.failure = { error };
          this.#options.onError(error, item.label);
        }
      }
      // A start past the end of the only source ends a loop, and so does a pass with no audio.
      if (blocks === before && (pass > from.pass || items.length === 1)) return;
    }
  }

  close(): void {
    this.#closing.abort();
    for (const { source } of this.items) source.cancel();
  }

  /** Passes from `pass` on as one block, if the loop is short enough. */
  #severalPasses(pass: number): { block: Block; passes: number } | undefined {
    const audio = this.items.length === 1 ? this.items[0]!.decoded?.filter(framesOf) : undefined;
    const first = audio?.[0];
    if (!first || !audio.every(({ format }) => sameFormat(format, first.format))) return undefined;
    const loopFrames = audio.reduce((sum, block) => sum + framesOf(block), 0);
    const passes = Math.min(
      Math.floor(LOOP_BLOCK_FRAMES / loopFrames),
      this.#options.passes - pass,
    );
    if (passes < 2) return undefined;
    const once = Buffer.concat(audio.map((block) => block.bytes));
    const bytes = Buffer.alloc(once.length * passes, once);
    return { block: { ...first, cue: { ...first.cue, pass }, bytes, loopFrames }, passes };
  }

  async *#readItem(from: Cue, signal: AbortSignal): AsyncGenerator<Block> {
    const item = this.items[from.item]!;
    if (item.decoded && from.ms === 0) {
      for (const block of item.decoded) yield { ...block, cue: { ...block.cue, pass: from.pass } };
      return;
    }
    let kept: Block[] | undefined = this.#options.passes > 1 && from.ms === 0 ? [] : undefined;
    let keptBytes = 0;
    for await (const block of this.#decode(item, from, signal)) {
      keptBytes += block.bytes.length;
      if (this.#decodedBytes + keptBytes > MAX_DECODED_BYTES) kept = undefined;
      kept?.push(block);
      yield block;
    }
    item.decoded ??= kept;
    if (kept) this.#decodedBytes += keptBytes;
  }

  async *#decode(item: Item, from: Cue, signal: AbortSignal): AsyncGenerator<Block> {
    const { rawFormat, onWarning } = this.#options;
    const playhead = new Playhead(from.ms, item.index);
    let format: Format | undefined;
    for await (const part of decode(item.source, { rawFormat, playhead, signal })) {
      if (part.type === 'warning') {
        if (!item.warnings.has(part.message)) onWarning(part.message, item.label);
        item.warnings.add(part.message);
        continue;
      }
      if (part.type === 'format') [format, item.rate] = [part.format, part.format.rate];
      // The files that a start passes over need no stream.
      if (part.type === 'format' && from.ms > 0) continue;
      const bytes = part.type === 'audio' ? Buffer.from(part.bytes) : Buffer.alloc(0);
      const block = { cue: from, format: format!, bytes };
      const { rate } = block.format;
      const ms = playhead.ms - (framesOf(block) * 1000) / rate;
      if (item.length !== 'counted') item.durationMs = statedLength(playhead);
      yield { ...block, cue: { ...from, ms, rate } };
      if (bytes.length > 0 && item.durationMs === undefined) this.#count(item);
    }
    if (item.length !== 'counted') item.noteCount(playhead.ms);
  }

  /** Finds the length of a source that does not state it, while it plays. */
  #count(item: Item): void {
    if (item.length !== 'stated') return;
    item.length = 'counting';
    const options = { rawFormat: this.#options.rawFormat, signal: this.#closing.signal };
    void measure(item.source, { ...options, index: item.index }).then((ms) => {
      if (ms !== undefined) item.noteCount(ms);
    });
  }
}

function statedLength({ endMs, ms }: Playhead): number | undefined {
  return endMs === undefined ? undefined : Math.max(endMs, ms);
}
