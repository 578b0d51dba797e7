// Makes files for the tests, and reads them back.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Converter, type Format } from '@wavepipe/pcm';
import { decode } from '../decode.js';
import { Playhead } from '../reading/playhead.js';
import { type AudioSource, openSource } from '../sources/source.js';

const made = new Map<string, Buffer>();

/**
 * Returns a file that ffmpeg encodes with `flags`. It holds a noisy sweep, so no two parts are
 * alike.
 */
export function saved(flags: string, seconds = 0.4): Buffer {
  const signal = `aevalsrc=0.4*sin(2*PI*(440+40*t)*t)+0.02*random(0)|0.3*sin(2*PI*660*t):s=48000:d=${seconds}`;
  const key = `${flags} ${seconds}`;
  if (!made.has(key)) {
    const folder = mkdtempSync(join(tmpdir(), 'wavepipe-test-'));
    const path = join(folder, 'file');
    execFileSync('ffmpeg', ['-v', 'error', '-f', 'lavfi', '-i', signal, ...flags.split(' '), path]);
    made.set(key, readFileSync(path));
    rmSync(folder, { recursive: true });
  }
  return made.get(key)!;
}

export interface Heard {
  /** Each file's samples in turn, as float32. */
  readonly bytes: Buffer;
  readonly samples: Float32Array;
  readonly formats: Format[];
  readonly warnings: string[];
}

export async function heard(source: AudioSource, startMs = 0, rawFormat?: Format): Promise<Heard> {
  const pieces: Uint8Array[] = [];
  const formats: Format[] = [];
  const warnings: string[] = [];
  let converter: Converter | undefined;
  for await (const part of decode(openSource(source), {
    playhead: new Playhead(startMs),
    rawFormat,
  })) {
    if (part.type === 'audio') pieces.push(converter!.write(part.bytes));
    else if (part.type === 'warning') warnings.push(part.message);
    else {
      formats.push(part.format);
      converter = new Converter(part.format, { ...part.format, encoding: 'f32le' });
    }
  }
  const bytes = Buffer.concat(pieces);
  return { bytes, samples: new Float32Array(Uint8Array.from(bytes).buffer), formats, warnings };
}

/** The largest difference between two signals, or Infinity if their lengths differ. */
export function distance(a: Float32Array, b: Float32Array): number {
  if (a.length !== b.length) return Infinity;
  return a.reduce((most, sample, i) => Math.max(most, Math.abs(sample - b[i]!)), 0);
}
