// The recipes on sounds, formats and commands, taken from their pages and run as they stand.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { saved } from '../../packages/codecs/src/testing/files.js';
import { describeWith } from '../support/needs.js';
import { ROOT, script } from '../support/processes.js';
import { Room, ROOMY } from '../support/room.js';

const SECOND = 48000;
const FILES = {
  'book.mp3': ['-ac 1 -compression_level 9 -f mp3', 90.5],
  'rain.ogg': ['-f ogg', 0.25],
  'intro.wav': ['-f wav', 0.25],
  'song.flac': ['-ar 44100 -f flac', 0.25],
  'film.mkv': ['-c:a flac -f matroska', 0.25],
};

/** Runs the first block of code under a heading, with the files that it names and a server of talks. */
async function follow(page, heading, talk = saved('-f mp3', 0.25)) {
  const text = readFileSync(`${ROOT}/docs/${page}.md`, 'utf8').split(`# ${heading}\n`)[1];
  const [, language, recipe] = /```(\w+)\n([^]*?)```/.exec(text);
  const room = new Room();
  for (const [name, [flags, seconds]] of Object.entries(FILES))
    if (recipe.includes(name)) room.write(name, saved(flags, seconds));
  const server = createServer(({ headers }, response) =>
    response.end(headers.authorization ? saved('-f mp3', 0.25) : talk),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  await room.startPlayer(...ROOMY);

  const code = recipe.replaceAll(
    'https://example.org',
    `http://127.0.0.1:${server.address().port}`,
  );
  const { stdout } = await (language === 'sh'
    ? room.shell(`set -e; ${code}`)
    : room.succeed(script(`process.chdir('${room.dir}'); ${code}`)));
  return { room, stdout };
}

const soundedSeconds = ({ audible, runs }) => audible.length / runs.at(-1).rate;
const soxi = (flag, path) => Number(execFileSync('soxi', [flag, path]));

describeWith(['the software card', 'ffmpeg', 'sox', 'espeak-ng'], 'the recipe', () => {
  test('that holds a sound', async () => {
    const { room, stdout } = await follow('sounds', 'Sounds');
    expect(stdout).toBe('Played from 90000 to 90500 ms.\n');
    expect(soundedSeconds(room)).toBeCloseTo(0.5 / 1.5, 1);
  });

  test('for a loop', async () => {
    expect((await follow('sounds', 'Loops')).stdout).toContain('stopped: true');
  });

  test('for a URL and a response', async () => {
    const { stdout } = await follow('sounds', 'URLs', saved(...FILES['book.mp3']));
    expect(stdout.match(/frames: \d+/g)).toEqual([
      `frames: ${SECOND / 2}`,
      `frames: ${SECOND / 4}`,
    ]);
  });

  test('for --start, --loop and a URL', async () => {
    const { room } = await follow('sounds', 'The command');
    expect(soundedSeconds(room)).toBeCloseTo(0.5 / 1.5 + 0.75 + 0.25, 1);
  });

  test('for files in one pipe', async () => {
    const { room } = await follow('formats', 'Several files in one pipe');
    expect(soxi('-s', room.path('all.wav'))).toBe(91 * SECOND);
  });

  test('for play', async () => {
    expect(soundedSeconds((await follow('commands', 'play')).room)).toBeGreaterThan(0.75 + 0.4);
  });

  test('for convert', async () => {
    const { room } = await follow('commands', 'convert');
    expect(soxi('-s', room.path('song.wav'))).toBe(SECOND / 4);
    expect(readFileSync(room.path('book.raw')).length).toBe(90.5 * 8000);
  });
});
