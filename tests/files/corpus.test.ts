// Files that other projects keep for their tests. They are not part of this one.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { run, WAVEPIPE } from '../support/processes.js';

const FOLDER = process.env.WAVEPIPE_CORPUS;

function readManifest() {
  if (!existsSync(`${FOLDER}/manifest.tsv`)) return [];
  const [names, ...rows] = readFileSync(`${FOLDER}/manifest.tsv`, 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => line.split('\t'));
  return rows.map((row) => Object.fromEntries(names.map((name, i) => [name, row[i]])));
}

const floats = (bytes) => new Float32Array(Uint8Array.from(bytes).buffer);
const output = (command, ...args) => floats(execFileSync(command, args, { maxBuffer: 2 ** 28 }));

/** Decoders of a lossy codec may differ by this much of full scale, which is 80 dB down. */
const LOSSY_TOLERANCE = 1e-4;

/** The samples of a file that has no hash, from another decoder or from the manifest's note. */
function reference({ path, encoding, note }) {
  const file = `${FOLDER}/${path}`;
  const listed = /the source expects ([-\d, ]+) \(over 2\^23\)/.exec(note)?.[1];
  const bySox = (type) => output('sox', '-V1', '-t', type, file, '-t', 'f32', '-');
  // An extensible WAV has its valid bits at the top of each word, whatever the file's author meant.
  if (listed && note.includes('EXTENSIBLE'))
    return { samples: bySox('sndfile'), tolerance: 2 ** -23 };
  if (listed) return { samples: listed.split(',').map((value) => value / 2 ** 23), tolerance: 0 };
  // ffmpeg gives some Vorbis files a length other than the one that they state. sox does not.
  if (encoding === 'vorbis') return { samples: bySox('vorbis'), tolerance: LOSSY_TOLERANCE };
  const decoder = encoding === 'opus' ? ['-c:a', 'libopus', '-request_sample_fmt', 'flt'] : [];
  const samples = output('ffmpeg', '-v', 'quiet', ...decoder, '-i', file, '-f', 'f32le', '-');
  return { samples, tolerance: /mp3|opus/.test(encoding) ? LOSSY_TOLERANCE : 0 };
}

describeWith(['the corpus', 'ffmpeg', 'sox'], 'the corpus', () => {
  test.for(readManifest())('$path', async (row) => {
    const { path, f32le_sha256: hash, note } = row;
    const command = ['convert', `${FOLDER}/${path}`, '-', '--to-encoding', 'f32le'];
    const { code, bytes, stderr } = await run([...WAVEPIPE, ...command]);
    if (note.includes('expects an error')) {
      expect([code, bytes.length]).toEqual([1, 0]);
      expect(stderr).toMatch(/^wavepipe: .*WAV.*\n$/);
      return;
    }
    expect(code).toBe(0);
    if (note.includes('expects a warning')) expect(stderr).toContain('cut off');
    else if (row.frames === '0') expect(stderr).toContain('no audio');
    else expect(stderr).toBe('');

    if (hash !== '-') return expect(createHash('sha256').update(bytes).digest('hex')).toBe(hash);
    const { samples, tolerance } = reference(row);
    const ours = floats(bytes);
    expect([ours.length, ours.length > 0]).toEqual([samples.length, true]);
    const worst = ours.reduce((most, value, i) => Math.max(most, Math.abs(value - samples[i])), 0);
    expect(worst).toBeLessThanOrEqual(tolerance);
  });
});
