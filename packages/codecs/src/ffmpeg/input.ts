// Chooses how ffmpeg gets a file: by its path or through a pipe, and with which flags.
import { resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import type { Kind } from '../detect/detect.js';
import type { ByteReader } from '../reading/byte-reader.js';
import { hasIndexFirst } from './mp4.js';
import { FfmpegProcess } from './process.js';

/**
 * The demuxers that ffmpeg may not choose for an unknown input: playlists that would make it open
 * other files, raw PCM whose rate it would guess, and codecs whose detection also matches raw PCM.
 */
const NEVER_GUESSED =
  /^(concat|hls|dash|imf|sdp|rtp|rtsp|sap|image2|vobsub|webm_dash_manifest|avisynth|vapoursynth|mlv|[suf]\d+([lb]e)?|alaw|mulaw|vidc|amrnb|amrwb|gsm)$/;

/**
 * How many bytes of a transport stream are searched for the start of an MPEG, AAC or AC-3 packet.
 */
const TS_LEAD_BYTES = 8 * 188;
const AUDIO_PACKET_STARTS = ['000001c0', '000001bd'];
/**
 * Decoding starts this long before a seek's target, because each packet depends on earlier ones.
 */
export const PRE_ROLL_MS = 1000;
/**
 * A seek of up to this distance decodes from the start, which is exact. ffmpeg's seek often is not.
 */
const MAX_DECODED_SEEK_MS = 20_000;

/**
 * The ways to pipe a file to ffmpeg, from the quickest to the one most like opening a path:
 * - `quick` starts after 0.1 s of analysis.
 * - `analysed` takes ffmpeg's usual analysis of up to 5 s, as a path does.
 * - `seekable` also lets ffmpeg keep the input in a temporary file, so that it can seek.
 */
export type PipeMode = 'quick' | 'analysed' | 'seekable';

const PIPE_FLAGS: Readonly<Record<PipeMode, readonly string[]>> = {
  quick: ['-analyzeduration', '100000', '-i', 'pipe:0'],
  analysed: ['-i', 'pipe:0'],
  seekable: ['-read_ahead_limit', '-1', '-i', 'cache:pipe:0'],
};

/**
 * Returns the flags for an input of unknown format. ffmpeg cannot forbid a demuxer, so they list all
 * the allowed ones.
 */
export async function guessFlags(path = ''): Promise<string[]> {
  const listing = new FfmpegProcess(['-demuxers']);
  const [list] = await Promise.all([text(listing.output), listing.feed()]);
  // A line has the columns "D" and "E", in newer versions "d" for a device, and then the names.
  const names = [...list.matchAll(/^ D[ E][ d]? (\w[\w,]*)/gm)].map(([, name]) => name!);
  const allowed = names.filter((name) => !NEVER_GUESSED.test(name));
  if (/\.gsm$/i.test(path)) allowed.push('gsm');
  return ['-format_whitelist', allowed.join(), '-formatprobesize', '32768'];
}

/** Whether ffmpeg has to seek in this file, for example because its index follows its audio. */
async function needsToSeek(input: ByteReader, kind: Kind | undefined): Promise<boolean> {
  if (kind === 'CAF') {
    // In a pipe, ffmpeg cannot skip the "free" chunk that libsndfile writes.
    const header = (await input.peek(128)).toString('latin1', 28, 128);
    return !/^(lpcm|[ua]law|ima4)/.test(header) || header.includes('free');
  }
  if (kind === 'MP4 (AAC, M4A or video)') return !(await hasIndexFirst(input));
  return kind === 'True Audio' || kind === "Monkey's Audio" || kind === 'IFF';
}

/**
 * Whether ffmpeg can identify the audio from the first packets, without its usual 5 s of analysis.
 */
async function mayStartQuickly(input: ByteReader, kind: Kind | undefined): Promise<boolean> {
  if (kind !== 'MPEG transport stream') return kind !== undefined && kind !== 'MPEG program stream';
  // In a stream with video, the audio may start seconds later, and a short analysis would miss it.
  const start = (await input.peek(TS_LEAD_BYTES)).subarray(0, TS_LEAD_BYTES);
  return AUDIO_PACKET_STARTS.some((bytes) => start.includes(bytes, 0, 'hex'));
}

/** Returns the modes to try for the next file, in order. */
export async function pipeModes(input: ByteReader, kind: Kind | undefined): Promise<PipeMode[]> {
  if (await needsToSeek(input, kind)) return ['seekable'];
  return (await mayStartQuickly(input, kind))
    ? ['quick', 'analysed', 'seekable']
    : ['analysed', 'seekable'];
}

export function pipeFlags(mode: PipeMode): string[] {
  return ['-protocol_whitelist', 'pipe,cache', ...PIPE_FLAGS[mode]];
}

/** Returns the flags that open a path, and the time before `targetMs` that they make ffmpeg seek to. */
export function pathFlags(
  path: string,
  kind: Kind | undefined,
  targetMs: number,
): { flags: string[]; startMs: number } {
  const skipMs = targetMs - PRE_ROLL_MS;
  // ffmpeg seeks in a WAV by its stated byte rate, which is wrong in the ADPCM files that it
  // writes.
  const startMs =
    skipMs > MAX_DECODED_SEEK_MS && kind !== 'WAV' ? Math.floor(skipMs / 1000) * 1000 : 0;
  // ffmpeg 9 drops the first AAC packet after a seek, so seek a second early and trim that second.
  const seek = startMs > 0 ? ['-ss', String(Math.min(startMs / 1000 - 1, 2 ** 31))] : [];
  const trim = startMs > 0 ? ['-ss', '1'] : [];
  // Opus in Matroska has a negative start time, equal to the codec delay that the decoder
  // removes.
  if (startMs > 0 && kind === 'WebM or Matroska') seek.push('-seek_timestamp', '1');
  // The "file:" prefix stops ffmpeg from reading a name such as "concat:a|b" as a protocol.
  const flags = ['-protocol_whitelist', 'file', ...seek, '-i', `file:${resolve(path)}`, ...trim];
  return { flags, startMs };
}
