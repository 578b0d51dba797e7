import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { printable, WavepipeError } from '@wavepipe/core';
import { readAudio } from '../containers.js';
import type { ByteReader } from '../reading/byte-reader.js';
import type { AudioPart } from '../reading/parts.js';

/** Formats that are left to ffmpeg, by how they begin. `?` is any byte. */
const FOREIGN_SIGNATURES: readonly (readonly [string, string])[] = [
  ['????ftyp', 'MP4 (AAC, M4A or video)'],
  ['????moov', 'QuickTime'],
  ['\x1aE\xdf\xa3', 'WebM or Matroska'],
  ['caff\0\x01', 'CAF'],
  ['RIFF????AVI ', 'AVI'],
  ['0&\xb2u\x8ef', 'Windows Media'],
  ['FLV\x01', 'Flash video'],
  ['#!AMR', 'AMR'],
  ['wvpk', 'WavPack'],
  ['MAC ', "Monkey's Audio"],
  ['Creative Voice', 'VOC'],
  ['NIST_1A', 'NIST SPHERE'],
];

/**
 * What ffmpeg may take unknown bytes for. Its other probes are weak enough to mistake raw PCM for
 * a codec, and playlists would have it open other files.
 */
const GUESSES =
  'aac,ac3,eac3,dts,mp3,mpeg,mpegts,loas,mov,tta,dsf,iff,mpc,mpc8,rm,nut,mxf,ircam,sox,tak,shn';

const MAX_COMPLAINT_LENGTH = 4000;

export interface Foreign {
  /** What it is, if that is known. */
  readonly name?: string;
  /** The file, if the input is one from its first byte. */
  readonly path?: string;
}

export async function foreignName(input: ByteReader): Promise<string | undefined> {
  for (const [signature, name] of FOREIGN_SIGNATURES)
    if (await input.startsWith(signature)) return name;
  return undefined;
}

/** ADTS has no signature, but each frame says where the next one's sync word is. */
export async function startsWithAac(input: ByteReader): Promise<boolean> {
  for (let count = 0, at = 0; count < 3; count++) {
    const bytes = await input.peek(at + 6);
    if (bytes.length < at + 6 || (bytes.readUInt16BE(at) & 0xfff6) !== 0xfff0) return false;
    const length = (bytes.readUIntBE(at + 3, 3) >> 5) & 0x1fff;
    if (length < 7) return false;
    at += length;
  }
  return true;
}

function formatNeeded(hasFfmpeg: boolean): WavepipeError {
  return new WavepipeError(
    'FORMAT_NEEDED',
    'This has no header that says what it is. If it is raw PCM, give its format: ' +
      '--rate 24000 --channels 1 --encoding s16le, or the format option in code.' +
      (hasFfmpeg ? '' : ' If it is in a rare format, install ffmpeg.'),
  );
}

function inputFlags({ name, path }: Foreign): { flags: string[]; isPiped: boolean } {
  if (!name)
    return {
      flags: ['-format_whitelist', GUESSES, '-formatprobesize', '32768', '-i', 'pipe:0'],
      isPiped: true,
    };
  // The prefix keeps a name such as "-x" or "concat:a|b" a name.
  if (path && statSync(path).isFile())
    return { flags: ['-i', `file:${resolve(path)}`], isPiped: false };
  // An MP4's index is often at its end, and the cache lets ffmpeg go back from there.
  const seeks = name.startsWith('MP4');
  return {
    flags: seeks ? ['-read_ahead_limit', '-1', '-i', 'cache:pipe:0'] : ['-i', 'pipe:0'],
    isPiped: true,
  };
}

/** Has ffmpeg decode the rest of the input. It is run with no shell, and can reach no network. */
export async function* readThroughFfmpeg(
  input: ByteReader,
  foreign: Foreign,
): AsyncGenerator<AudioPart> {
  const { spawn } = await import('node:child_process');
  const { flags, isPiped } = inputFlags(foreign);
  const common = [
    '-nostdin',
    '-loglevel',
    'level+warning',
    '-protocol_whitelist',
    'file,pipe,cache',
  ];
  const child = spawn(
    'ffmpeg',
    [...common, ...flags, '-vn', '-c:a', 'pcm_f32le', '-f', 'wav', 'pipe:1'],
    { windowsHide: true },
  );

  let log = '';
  let inputError: unknown;
  child.stderr.on('data', (text: Buffer) => (log = (log + text).slice(0, MAX_COMPLAINT_LENGTH)));
  const exit = new Promise<number | null | 'missing'>((done) =>
    child.on('error', () => done('missing')).on('close', done),
  );
  async function* copies() {
    try {
      if (isPiped) for await (const piece of input.pieces()) yield Buffer.from(piece);
    } catch (error) {
      inputError = error;
    }
  }
  // ffmpeg closes its input when it has seen enough, and its exit says whether that was a failure.
  pipeline(copies, child.stdin).catch(() => {});

  let hasAudio = false;
  try {
    for await (const part of readAudio(child.stdout)) {
      if (!foreign.name && log.includes('low score')) throw formatNeeded(true);
      hasAudio ||= part.type === 'audio';
      yield part;
    }
    await exit;
  } catch (error) {
    // With no output there is no WAV to read, and the exit explains that better.
    if (hasAudio || !child.stdout.readableEnded) throw error;
    await exit;
  } finally {
    child.kill('SIGKILL');
  }

  const code = await exit;
  const complaint = printable(/\[(?:error|fatal)\] (.*)/.exec(log)?.[1] ?? '');
  if (inputError) throw inputError;
  if (hasAudio && (code !== 0 || complaint))
    yield { type: 'warning', message: `The file is damaged or cut off. ffmpeg says: ${complaint}` };
  if (hasAudio || (code === 0 && foreign.name && !complaint)) return;
  if (!foreign.name) throw formatNeeded(code !== 'missing');
  if (code !== 'missing')
    throw new WavepipeError(
      'BAD_FILE',
      `ffmpeg found no audio in this ${foreign.name} file: ${complaint}`,
    );
  throw new WavepipeError(
    'UNSUPPORTED_FILE',
    `This is ${foreign.name}, which needs ffmpeg. Install ffmpeg, and put it on the PATH.`,
  );
}
