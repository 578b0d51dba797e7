import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { framesIn, WavepipeError } from '@wavepipe/core';
import { bytesPerFrame } from '@wavepipe/pcm';
import type { Kind } from '../detect/detect.js';
import { frameHead, HEAD_BYTES } from '../detect/frame-heads.js';
import { NOWHERE } from '../reading/boundaries.js';
import { ByteReader } from '../reading/byte-reader.js';
import { FrameRuns } from '../reading/frame-runs.js';
import type { AudioPart, Reading } from '../reading/parts.js';
import { Playhead } from '../reading/playhead.js';
import { readWav } from '../wav/wav.js';
import { Extent } from './extents.js';
import { hasIndexFirst } from './mp4.js';
import { FfmpegProcess } from './process.js';

/**
 * What ffmpeg may not take unknown bytes for: lists that would have it open other files, raw PCM at
 * a rate of its own choosing, and codecs whose probes are weak enough to mistake raw PCM for them.
 */
const NEVER_GUESSED =
  /^(concat|hls|dash|imf|sdp|rtp|rtsp|sap|image2|vobsub|webm_dash_manifest|avisynth|vapoursynth|mlv|[suf]\d+([lb]e)?|alaw|mulaw|vidc|amrnb|amrwb|gsm)$/;

const OUTPUT_FLAGS = '-vn -sn -dn -c:a pcm_f32le -f wav -flush_packets 1 pipe:1'.split(' ');
/** Left to itself, ffmpeg listens to 5 s of a stream before it decodes any. */
const PROMPT_FLAGS = ['-analyzeduration', '100000'];
/** How far into a transport stream its first audio is looked for: MPEG's or AAC, and AC-3. */
const TS_LEAD_BYTES = 8 * 188;
const AUDIO_PACKET_STARTS = ['000001c0', '000001bd'];
/** Decoding begins this far before a seek's target, as each packet builds on those before it. */
const PRE_ROLL_MS = 1000;
/** Up to here, a seek decodes from the start. That is exact, and ffmpeg's own often is not. */
const NEAR_MS = 20_000;
/** More than this past the length that an MP4 states is not padding, but a wrong length. */
const MAX_PADDING_FRAMES = 8192;

export interface Foreign {
  readonly kind?: Kind;
  /** What to call it, if that is known. */
  readonly name?: string;
}

/** How one file gets to ffmpeg. */
interface Delivery {
  readonly flags: readonly string[];
  readonly pieces?: AsyncIterable<Uint8Array>;
  /** Where in the file ffmpeg is told to begin. */
  readonly startMs?: number;
}

function formatNeeded(hasFfmpeg: boolean): WavepipeError {
  return new WavepipeError(
    'FORMAT_NEEDED',
    'This has no header that says what it is. If it is raw PCM, give its format: ' +
      '--rate 24000 --channels 1 --encoding s16le, or the format option in code.' +
      (hasFfmpeg ? '' : ' If it is in a rare format, install ffmpeg.'),
  );
}

/** ffmpeg has no way to forbid a format, only a list of those that are allowed. */
async function guessFlags(path = ''): Promise<string[]> {
  const listing = new FfmpegProcess(['-demuxers']);
  const [list] = await Promise.all([text(listing.output), listing.feed([])]);
  if ((await listing.exit) === 'missing') throw formatNeeded(false);
  const names = [...list.matchAll(/^ D[ Ed]+(\w[\w,]*)/gm)].map(([, name]) => name!);
  const allowed = names.filter((name) => !NEVER_GUESSED.test(name));
  if (/\.gsm$/i.test(path)) allowed.push('gsm');
  return ['-format_whitelist', allowed.join(), '-formatprobesize', '32768'];
}

/** Whether a file has its index after its audio, so that ffmpeg has to go back in it. */
async function needsToSeek(input: ByteReader, kind: Kind | undefined): Promise<boolean> {
  if (kind === 'CAF') {
    // In a pipe, ffmpeg cannot pass over the "free" chunk that libsndfile writes.
    const head = (await input.peek(128)).toString('latin1', 28, 128);
    return !/^(lpcm|[ua]law|ima4)/.test(head) || head.includes('free');
  }
  if (kind === 'MP4 (AAC, M4A or video)') return !(await hasIndexFirst(input));
  return kind === 'True Audio' || kind === "Monkey's Audio" || kind === 'IFF';
}

/** Whether ffmpeg will know the audio from the first packets, and need not listen for more. */
async function mayStartPromptly(input: ByteReader, kind: Kind | undefined): Promise<boolean> {
  if (kind !== 'MPEG transport stream') return kind !== undefined && kind !== 'MPEG program stream';
  // With video, the audio may begin seconds later, and would be missed.
  const start = (await input.peek(TS_LEAD_BYTES)).subarray(0, TS_LEAD_BYTES);
  return AUDIO_PACKET_STARTS.some((bytes) => start.includes(bytes, 0, 'hex'));
}

async function deliver(
  input: ByteReader,
  { path, playhead }: Reading,
  { kind }: Foreign,
  extent: Extent,
): Promise<Delivery> {
  const guess = kind ? [] : await guessFlags(path);
  const isAlone = path && (input.offset === 0 || !kind) && (await extent.isAll());
  const skipMs = playhead.targetMs - playhead.ms - PRE_ROLL_MS;
  if (isAlone) {
    // ffmpeg finds a place in a WAV by its byte rate, which is wrong in its own ADPCM files.
    const startMs = skipMs > NEAR_MS && kind !== 'WAV' ? Math.floor(skipMs / 1000) * 1000 : 0;
    await input.jumpTo(input.access!.size);
    const seek = startMs > 0 ? ['-ss', String(Math.min(startMs / 1000, 2 ** 31))] : [];
    // Opus in Matroska starts before 0, by the delay that its decoder takes out.
    if (startMs > 0 && kind === 'WebM or Matroska') seek.push('-seek_timestamp', '1');
    // The prefix keeps a name such as "-x" or "concat:a|b" a name.
    const flags = ['-protocol_whitelist', 'file', ...guess, ...seek, '-i', `file:${resolve(path)}`];
    return { flags, startMs };
  }
  const from = (await needsToSeek(input, kind))
    ? ['-read_ahead_limit', '-1', '-i', 'cache:pipe:0']
    : [...((await mayStartPromptly(input, kind)) ? PROMPT_FLAGS : []), '-i', 'pipe:0'];
  return {
    flags: ['-protocol_whitelist', 'pipe,cache', ...guess, ...from],
    pieces: extent.pieces(),
  };
}

/** Leaves out the padding that follows the length which a file states. */
async function* withoutPadding(
  parts: AsyncIterable<AudioPart>,
  extent: Extent,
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

/** Runs ffmpeg, which can reach no network, and reads the WAV that it writes. */
async function* run(
  { flags, pieces, startMs = 0 }: Delivery,
  { playhead, signal }: Reading,
  { name }: Foreign,
): AsyncGenerator<AudioPart> {
  signal?.throwIfAborted();
  const ffmpeg = new FfmpegProcess([...flags, ...OUTPUT_FLAGS], signal);
  const feeding = ffmpeg.feed(pieces ?? []);
  let inputFailure: { error: unknown } | undefined;
  feeding.catch((error: unknown) => (inputFailure = { error }));

  const output = new ByteReader(ffmpeg.output);
  let hasAudio = false;
  try {
    if (!(await output.atEnd())) {
      await ffmpeg.described;
      if (!name && ffmpeg.isGuessing) throw formatNeeded(true);
      if (ffmpeg.statedMs) playhead.stateLength(ffmpeg.statedMs, 1000);
      for await (const part of readWav(output, { playhead: new Playhead(), endOfAudio: NOWHERE })) {
        hasAudio ||= part.type === 'audio';
        yield part;
        if (part.type !== 'format') continue;
        const skippedMs = Math.min(startMs, ffmpeg.statedMs ?? Infinity);
        playhead.advance(framesIn(skippedMs, part.format.rate), part.format.rate);
      }
    }
    await ffmpeg.exit;
    if (hasAudio) await feeding;
  } finally {
    ffmpeg.kill();
  }

  const [code, { complaint }] = [await ffmpeg.exit, ffmpeg];
  if (inputFailure) throw inputFailure.error;
  // A seek may land in mid-packet, which ffmpeg complains of.
  if (hasAudio && (code !== 0 || (complaint && startMs === 0)))
    yield { type: 'warning', message: `The file is damaged or cut off. ffmpeg says: ${complaint}` };
  if (hasAudio || (code === 0 && (startMs > 0 || (name && !complaint)))) return await feeding;
  if (!name) throw formatNeeded(code !== 'missing');
  if (code !== 'missing')
    throw new WavepipeError('BAD_FILE', `ffmpeg found no audio in this ${name} file: ${complaint}`);
  throw new WavepipeError(
    'UNSUPPORTED_FILE',
    `This is ${name}, which needs ffmpeg. Install ffmpeg, and put it on the PATH.`,
  );
}

/** ADTS has no index, but its frames can be counted here, and only those that are wanted sent. */
async function* readAdts(
  input: ByteReader,
  reading: Reading,
  foreign: Foreign,
): AsyncGenerator<AudioPart> {
  const { playhead } = reading;
  const head = frameHead(await input.peek(HEAD_BYTES), 0)!;
  const stream = new FrameRuns(input, head, playhead.index);
  const decodeFrom = playhead.framesToSkip(head.rate) - framesIn(PRE_ROLL_MS, head.rate);
  if (input.access?.isRemote) playhead.giveUpIfMeasuring();
  if (input.access && decodeFrom > 0) await stream.jumpTo(stream.landmarkBefore(decodeFrom));

  const runs = stream.read();
  let next = await runs.next();
  while (!next.done && next.value.end <= decodeFrom) next = await runs.next();
  playhead.advance(next.done ? stream.frames : next.value.start, head.rate);
  async function* pieces() {
    for (; !next.done; next = await runs.next()) yield next.value.bytes;
  }
  const flags = ['-protocol_whitelist', 'pipe', '-f', 'aac', '-probesize', '32', '-i', 'pipe:0'];
  if (!next.done) yield* run({ flags, pieces: pieces() }, reading, foreign);
  yield* stream.faults(stream.frames);
}

/** Has ffmpeg decode the file that comes next, and leaves what follows it. */
export async function* readThroughFfmpeg(
  input: ByteReader,
  reading: Reading,
  foreign: Foreign,
): AsyncGenerator<AudioPart> {
  if (foreign.kind === 'AAC') return yield* readAdts(input, reading, foreign);
  reading.playhead.giveUpIfMeasuring();
  const extent = new Extent(input, foreign.kind);
  const delivery = await deliver(input, reading, foreign, extent);
  yield* withoutPadding(run(delivery, reading, foreign), extent, delivery.startMs);
}
