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

/** A loop whose decoded audio fits in this many bytes is decoded only once. */
const MAX_DECODED_BYTES = 16 * 2 ** 20;
/** A loop shorter than this is sent several passes at a time, since each block has a cost. */
const LOOP_BLOCK_FRAMES = 2048;
/** How much of a source that cannot seek is kept, so that it can loop. */
const MAX_LOOPED_BYTES = 128 * 2 ** 20;
/** How much of such a source is kept, so that it can start again after a seek in the one before it. */
const MAX_READ_AHEAD_BYTES = 8 * 2 ** 20;

export type Labelled = readonly [source: AudioSource, label: string];

export interface TrackListOptions {
  /** The format of raw PCM. */
  readonly format?: Format;
  readonly passes: number;
  readonly timeoutMs?: number;
  onWarning?(message: string, label: string): void;
  /** A source has failed, and is skipped. */
  onError?(error: unknown, label: string): void;
}

/** One source, and what is known about it so far. */
export class Track {
  readonly label: string;
  readonly source: OpenSource;
  readonly index: SeekIndex = new Map();
  readonly warnings = new Set<string>();
  /** Whether it can be read from any place. Undefined until it has been examined. */
  canSeek: boolean | undefined;
  durationMs: number | undefined;
  /** The rate of the audio that was decoded last. Joined files may have different rates. */
  rate: number | undefined;
  /** Where `durationMs` comes from: the file's header, or a count of its frames. */
  length: 'stated' | 'counting' | 'counted' = 'stated';
  failure: { readonly error: unknown } | undefined;
  decoded: Block[] | undefined;

  constructor(label: string, source: OpenSource) {
    this.label = label;
    this.source = source;
  }

  /** Sets `canSeek`. A source that cannot be opened reports that when it is read. */
  async examine(): Promise<void> {
    this.canSeek = (await this.source.size().catch(() => 0)) !== undefined;
  }

  noteCount(ms: number): void {
    this.durationMs = ms;
    this.length = 'counted';
  }
}

/** The sources of one sound, which play in turn for some number of passes. */
export class TrackList {
  readonly tracks: readonly Track[];

  readonly #options: TrackListOptions;
  readonly #closing = new AbortController();
  #decodedBytes = 0;

  constructor(list: readonly Labelled[], options: TrackListOptions) {
    this.#options = options;
    this.tracks = list.map(([source, label], index) => {
      const opened = openSource(source, options.timeoutMs, options.format?.encoding, (message) =>
        options.onWarning?.(message, label),
      );
      if (options.passes > 1) return new Track(label, replayable(opened, MAX_LOOPED_BYTES));
      return new Track(label, index > 0 ? replayable(opened, MAX_READ_AHEAD_BYTES) : opened);
    });
  }

  /** Decodes everything from `from` on. With `isSeek`, a failure to get there is thrown, not skipped. */
  async *read(from: Cue, signal: AbortSignal, isSeek: boolean): AsyncGenerator<Block> {
    const { tracks } = this;
    let blocks = 0;
    for (let pass = from.pass; pass < this.#options.passes; pass++) {
      const run = pass > from.pass ? this.#severalPasses(pass) : undefined;
      if (run) {
        yield run.block;
        pass += run.passes - 1;
        continue;
      }
      const before = blocks;
      for (let index = pass === from.pass ? from.track : 0; index < tracks.length; index++) {
        const track = tracks[index]!;
        const isFirst = pass === from.pass && index === from.track;
        if (track.failure && !isFirst) continue;
        try {
          for await (const block of this.#readTrack(
            isFirst ? from : { pass, track: index, ms: 0 },
            signal,
          )) {
            if (block.bytes.length > 0) blocks++;
            else if (isSeek || pass > 0) continue;
            track.failure = undefined;
            yield block;
          }
        } catch (error) {
          // A read that fails because it was aborted is no fault of the source's.
          if (signal.aborted) return;
          if (isSeek && isFirst && blocks === 0) throw error;
          track.failure = { error };
          this.#options.onError?.(error, track.label);
        }
      }
      // A start past the end of the only source ends a loop, and so does a pass with no audio.
      if (blocks === before && (pass > from.pass || tracks.length === 1)) return;
    }
  }

  close(): void {
    this.#closing.abort();
    for (const { source } of this.tracks) source.cancel();
  }

  /** Joins several passes of a short loop into one block, starting with the pass numbered `pass`. */
  #severalPasses(pass: number): { block: Block; passes: number } | undefined {
    const audio = this.tracks.length === 1 ? this.tracks[0]!.decoded?.filter(framesOf) : undefined;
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

  async *#readTrack(from: Cue, signal: AbortSignal): AsyncGenerator<Block> {
    const track = this.tracks[from.track]!;
    if (track.decoded && from.ms === 0) {
      for (const block of track.decoded) yield { ...block, cue: { ...block.cue, pass: from.pass } };
      return;
    }
    let kept: Block[] | undefined = this.#options.passes > 1 && from.ms === 0 ? [] : undefined;
    let keptBytes = 0;
    for await (const block of this.#decode(track, from, signal)) {
      keptBytes += block.bytes.length;
      if (this.#decodedBytes + keptBytes > MAX_DECODED_BYTES) kept = undefined;
      kept?.push(block);
      yield block;
    }
    track.decoded ??= kept;
    if (kept) this.#decodedBytes += keptBytes;
  }

  async *#decode(track: Track, from: Cue, signal: AbortSignal): AsyncGenerator<Block> {
    const { format: rawFormat, onWarning } = this.#options;
    await track.examine();
    const playhead = new Playhead(from.ms, track.index);
    let format: Format | undefined;
    for await (const part of decode(track.source, { rawFormat, playhead, signal })) {
      if (part.type === 'warning') {
        if (!track.warnings.has(part.message)) onWarning?.(part.message, track.label);
        track.warnings.add(part.message);
        continue;
      }
      if (part.type === 'format') [format, track.rate] = [part.format, part.format.rate];
      // The player need not be told the formats of files that lie before the start.
      if (part.type === 'format' && from.ms > 0) continue;
      const bytes = part.type === 'audio' ? Buffer.from(part.bytes) : Buffer.alloc(0);
      const block = { cue: from, format: format!, bytes };
      const { rate } = block.format;
      const ms = playhead.ms - (framesOf(block) * 1000) / rate;
      if (track.length !== 'counted') track.durationMs = statedLength(playhead);
      yield { ...block, cue: { ...from, ms, rate } };
      if (bytes.length > 0 && track.durationMs === undefined) this.#count(track);
    }
    if (track.length !== 'counted') track.noteCount(playhead.ms);
  }

  /** Finds the length of a source that does not state it, while it plays. */
  #count(track: Track): void {
    if (track.length !== 'stated') return;
    track.length = 'counting';
    const options = { rawFormat: this.#options.format, signal: this.#closing.signal };
    void measure(track.source, { ...options, index: track.index }).then((ms) => {
      if (ms !== undefined) track.noteCount(ms);
    });
  }
}

function statedLength({ endMs, ms }: Playhead): number | undefined {
  return endMs === undefined ? undefined : Math.max(endMs, ms);
}
