import { framesIn, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame } from '@wavepipe/pcm';
import type { Kind } from '../detect/detect.js';
import { frameHeader, HEADER_BYTES } from '../detect/frame-headers.js';
import { NO_BOUNDARY } from '../reading/boundaries.js';
import { ByteReader, type ChunkIterator, iterate } from '../reading/byte-reader.js';
import { FrameRuns } from '../reading/frame-runs.js';
import type { AudioPart, DecodeContext } from '../reading/parts.js';
import { Playhead } from '../reading/playhead.js';
import { sequentialSource } from '../sources/open-source.js';
import { replayable } from '../sources/replayable.js';
import { readWav } from '../wav/wav.js';
import { FileExtent } from './extents.js';
import { guessFlags, pathFlags, pipeFlags, pipeModes, PRE_ROLL_MS } from './input.js';
import type { FfmpegLog } from './log.js';
import { FfmpegProcess } from './process.js';

const OUTPUT_FLAGS = '-vn -sn -dn -c:a pcm_f32le -f wav -flush_packets 1 pipe:1'.split(' ');
/**
 * If an MP4's audio exceeds its stated length by more than this, the length is wrong and is
 * ignored.
 */
const MAX_PADDING_FRAMES = 8192;
/** A piped file can be tried again in another mode while ffmpeg has taken no more than this. */
const MAX_RETRIED_BYTES = 8 * 2 ** 20;
/** A larger file that gives no audio is not just a header, so its audio must have been lost. */
const MAX_EMPTY_FILE_BYTES = 64 * 1024;

export interface FileType {
  readonly kind?: Kind;
  /** The format's name for messages, if the format is known. */
  readonly name?: string;
  /** If the format is unknown: what shows that the input is not raw PCM, such as "a tag". */
  readonly startsWith?: string;
}

/** One run of ffmpeg on a file. */
interface Attempt {
  readonly flags: readonly string[];
  /** The bytes for stdin, unless the flags name a path. */
  readonly pieces?: ChunkIterator;
  /** The time in the file that the flags make ffmpeg seek to. */
  readonly startMs?: number;
  /** Sees ffmpeg's description of the input. If it returns false, the run ends with no audio. */
  accepts?(log: FfmpegLog): boolean;
}

interface AttemptResult {
  readonly hasAudio: boolean;
  readonly exitCode: number | null | 'missing';
  readonly log: FfmpegLog;
}

/** Explains why ffmpeg gave no audio. */
function refusal({ name, startsWith }: FileType, { exitCode, log }: AttemptResult): WavepipeError {
  const hasFfmpeg = exitCode !== 'missing';
  const knownName = name ?? (log.isGuessing ? undefined : log.demuxer);
  if (knownName && hasFfmpeg) {
    const reason = log.hasNoAudioTrack ? 'it has no audio track.' : log.failure;
    return new WavepipeError(
      'BAD_FILE',
      `ffmpeg found no audio in this ${knownName} file${reason ? `: ${reason}` : '.'}`,
    );
  }
  if (knownName)
    return new WavepipeError(
      'UNSUPPORTED_FILE',
      `This is ${knownName}, which needs ffmpeg. Install ffmpeg, and put it on the PATH.`,
    );
  const advice = hasFfmpeg ? '' : ' If it is in a rare format, install ffmpeg.';
  if (startsWith)
    return new WavepipeError(
      'BAD_FILE',
      `This starts with ${startsWith}, but no audio in a known format follows.${advice}`,
    );
  return new WavepipeError(
    'FORMAT_NEEDED',
    'This has no header that says what it is. If it is raw PCM, give its format: ' +
      `--rate 24000 --channels 1 --encoding s16le, or the format option in code.${advice}`,
  );
}

/** Throws unless a run gave audio, or its file is only a header. */
function checkResult(result: AttemptResult, fileType: FileType, fileBytes: number): void {
  const { hasAudio, exitCode, log } = result;
  const isEmpty = !log.damage && !log.statedMs && fileBytes <= MAX_EMPTY_FILE_BYTES;
  if (!hasAudio && !(exitCode === 0 && fileType.name && isEmpty)) throw refusal(fileType, result);
}

/** Drops the encoder's padding, which is the audio after the length that an MP4 states. */
async function* withoutPadding(
  parts: AsyncIterable<AudioPart>,
  extent: FileExtent,
  startMs = 0,
): AsyncGenerator<AudioPart> {
  let [leftBytes, maxHeldBytes] = [Infinity, 0];
  let held = Buffer.alloc(0);
  for await (const part of parts) {
    if (part.type === 'format' && extent.length) {
      const { format } = part;
      const frames = Math.round((extent.length.frames * format.rate) / extent.length.rate);
      leftBytes = Math.max(frames - framesIn(startMs, format.rate), 0) * bytesPerFrame(format);
      maxHeldBytes = MAX_PADDING_FRAMES * bytesPerFrame(format);
      yield { ...part, frames };
    } else if (part.type !== 'audio' || part.bytes.length <= leftBytes) {
      if (part.type === 'audio') leftBytes -= part.bytes.length;
      yield part;
    } else {
      held = Buffer.concat([held, part.bytes.subarray(leftBytes)]);
      yield { type: 'audio', bytes: part.bytes.subarray(0, leftBytes) };
      leftBytes = held.length > maxHeldBytes ? Infinity : 0;
      if (leftBytes > 0) yield { type: 'audio', bytes: held };
    }
  }
}

/** Runs ffmpeg with no network protocols allowed, and reads the WAV that it writes to stdout. */
async function* run(
  { flags, pieces, startMs = 0, accepts }: Attempt,
  { playhead, signal }: DecodeContext,
  { name }: FileType,
): AsyncGenerator<AudioPart, AttemptResult> {
  signal?.throwIfAborted();
  const ffmpeg = new FfmpegProcess([...flags, ...OUTPUT_FLAGS], signal);
  const { log } = ffmpeg;
  const feeding = ffmpeg.feed(pieces);
  let inputFailure: { error: unknown } | undefined;
  feeding.catch((error: unknown) => (inputFailure = { error }));

  const output = new ByteReader(ffmpeg.output);
  let hasAudio = false;
  try {
    const hasOutput = !(await output.atEnd());
    await ffmpeg.described;
    const isAccepted = (name !== undefined || !log.isGuessing) && accepts?.(log) !== false;
    if (hasOutput && isAccepted) {
      if (log.statedMs) playhead.stateLength(log.statedMs, 1000);
      const wavContext = { playhead: new Playhead(), endOfAudio: NO_BOUNDARY };
      for await (const part of readWav(output, wavContext)) {
        hasAudio ||= part.type === 'audio';
        yield part;
        if (part.type !== 'format') continue;
        const skippedMs = Math.min(startMs, log.statedMs ?? Infinity);
        playhead.advance(framesIn(skippedMs, part.format.rate), part.format.rate);
      }
    }
    if (isAccepted) await ffmpeg.exit;
    if (hasAudio) await feeding;
  } finally {
    ffmpeg.kill();
  }

  const exitCode = await ffmpeg.exit;
  if (inputFailure) throw inputFailure.error;
  // A seek may land inside a packet, so an error in the log after a seek does not prove damage.
  if (hasAudio && (exitCode !== 0 || (log.damage && startMs === 0))) {
    const reason = log.failure ? ` ffmpeg says: ${log.failure}` : '';
    yield { type: 'warning', message: `The file is damaged or cut off.${reason}` };
  }
  return { hasAudio, exitCode, log };
}

/** Consumes the rest of a file that ffmpeg did not read to its end, so that the next file can start. */
async function drain(pieces: ChunkIterator): Promise<void> {
  while (!(await pieces.next()).done);
}

/**
 * Pipes a file to ffmpeg in the quickest mode that gives the same result as its path would. A mode is
 * abandoned for the next if it gives no audio. The quick mode is also abandoned if there are several
 * audio tracks, because ffmpeg prefers a track whose packets it has seen during its analysis.
 */
async function* readPiped(
  input: ByteReader,
  extent: FileExtent,
  guess: string[],
  context: DecodeContext,
  fileType: FileType,
): AsyncGenerator<AudioPart> {
  const start = input.offset;
  const modes = await pipeModes(input, fileType.kind);
  // The margin is for a read that is still under way when a mode is abandoned.
  const file = replayable(sequentialSource(extent.pieces()), MAX_RETRIED_BYTES + 2 ** 20);
  for (const mode of modes) {
    const mayRetry = () => mode !== 'seekable' && input.offset - start <= MAX_RETRIED_BYTES;
    const pieces = iterate(file.read(0));
    let isRejected = false;
    function accepts(log: FfmpegLog): boolean {
      isRejected = mode === 'quick' && log.audioStreamCount > 1 && mayRetry();
      return !isRejected;
    }
    const result = yield* run(
      { flags: [...guess, ...pipeFlags(mode)], pieces, accepts },
      context,
      fileType,
    );
    const isHopeless =
      result.exitCode === 'missing' || (mode !== 'quick' && result.log.hasNoAudioTrack);
    if (isRejected || (!result.hasAudio && !isHopeless && mayRetry())) continue;
    checkResult(result, fileType, input.offset - start);
    return await drain(pieces);
  }
}

/**
 * Reads AAC in ADTS. It has no index, so a seek counts frames here and sends ffmpeg only the rest.
 */
async function* readAdts(
  input: ByteReader,
  context: DecodeContext,
  fileType: FileType,
): AsyncGenerator<AudioPart> {
  const { playhead } = context;
  const header = frameHeader(await input.peek(HEADER_BYTES), 0)!;
  const stream = new FrameRuns(input, header, playhead.index);
  const decodeFrom = playhead.framesToSkip(header.rate) - framesIn(PRE_ROLL_MS, header.rate);
  if (input.access?.isRemote) playhead.giveUpIfMeasuring();
  if (input.access && decodeFrom > 0) await stream.jumpTo(stream.seekPointBefore(decodeFrom));

  const runs = stream.read();
  let next = await runs.next();
  while (!next.done && next.value.end <= decodeFrom) next = await runs.next();
  playhead.advance(next.done ? stream.frames : next.value.start, header.rate);
  async function* wantedRuns() {
    for (; !next.done; next = await runs.next()) yield next.value.bytes;
  }
  const flags = ['-protocol_whitelist', 'pipe', '-f', 'aac', '-probesize', '32', '-i', 'pipe:0'];
  if (!next.done) {
    const pieces = wantedRuns();
    checkResult(yield* run({ flags, pieces }, context, fileType), fileType, 0);
    await drain(pieces);
  }
  yield* stream.faults(stream.frames);
}

/** Decodes the next file with ffmpeg, and leaves the bytes after that file unread. */
export async function* readThroughFfmpeg(
  input: ByteReader,
  context: DecodeContext,
  fileType: FileType,
): AsyncGenerator<AudioPart> {
  if (fileType.kind === 'AAC') return yield* readAdts(input, context, fileType);
  context.playhead.giveUpIfMeasuring();
  const extent = new FileExtent(input, fileType.kind);
  const { path, playhead } = context;
  const guess = fileType.kind ? [] : await guessFlags(path);
  if (!path || (input.offset > 0 && fileType.kind) || !(await extent.fillsInput()))
    return yield* withoutPadding(readPiped(input, extent, guess, context, fileType), extent);

  const { flags, startMs } = pathFlags(path, fileType.kind, playhead.targetMs - playhead.ms);
  await input.jumpTo(input.access!.size);
  async function* parts(): AsyncGenerator<AudioPart> {
    const result = yield* run({ flags: [...guess, ...flags], startMs }, context, fileType);
    // A seek past the end gives no audio, and that is no fault.
    if (startMs === 0 || result.exitCode !== 0) checkResult(result, fileType, input.offset);
  }
  yield* withoutPadding(parts(), extent, startMs);
}
