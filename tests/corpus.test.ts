// Files that other projects keep for their tests. They are not part of this one.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { describeWith } from './support/needs.js';
import { run, WAVEPIPE } from './support/processes.js';

const FOLDER = process.env.WAVEPIPE_CORPUS;

function readManifest() {
  if (!existsSync(`${FOLDER}/manifest.tsv`)) return [];
  const [names, ...rows] = readFileSync(`${FOLDER}/manifest.tsv`, 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => line.split('\t'));
  return rows.map((row) => Object.fromEntries(names.map((name, i) => [name, row[i]])));
}

describeWith(['the corpus', 'ffmpeg'], 'the corpus', () => {
  test.for(readManifest())(
    '$path',
    async ({ path, channels, frames, f32le_sha256: hash, note }) => {
      const { code, bytes, stderr } = await run([
        ...WAVEPIPE,
        'convert',
        `${FOLDER}/${path}`,
        '-',
        '--to-encoding',
        'f32le',
      ]);
      if (note.includes('expects an error')) {
        expect([code, bytes.length]).toEqual([1, 0]);
        expect(stderr).toMatch(/^wavepipe: .*WAV.*\n$/);
        return;
      }
      expect(code).toBe(0);
      if (note.includes('expects a warning')) expect(stderr).toContain('cut off');
      // Where ffmpeg's length is not the one that the Vorbis stream states, libsndfile's is.
      const stated = path.endsWith('.ogg') && /libsndfile: (\d+)/.exec(note)?.[1];
      expect(bytes.length / 4 / channels).toBe(Number(stated || frames));
      if (hash !== '-') expect(createHash('sha256').update(bytes).digest('hex')).toBe(hash);
    },
  );
});
