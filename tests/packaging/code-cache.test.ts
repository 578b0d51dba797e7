import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  chmodSync,
  chownSync,
  copyFileSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { NOBODY } from '../support/other-user.js';
import { ROOT, scratch, succeed, WAVEPIPE } from '../support/processes.js';
import { Room } from '../support/room.js';

const cacheIn = (dir) => `${dir}/wavepipe-cache-${process.getuid()}`;

/** A copy of the loader, with a program that prints a word and whether it came from the cache. */
function loadedProgram() {
  const dir = scratch();
  const folder = cacheIn(dir);
  copyFileSync(`${ROOT}/dist/wavepipe.cjs`, `${dir}/small.cjs`);
  const setWord = (word) =>
    writeFileSync(
      `${dir}/small.code.js`,
      `(function (require, filename, importModule, save) {
        process.stdout.write('${word} ' + (save ? 'compiled' : 'cached'));
        save?.();
      });`,
    );
  setWord('old');
  const run = async (env) => {
    const command = [process.execPath, `${dir}/small.cjs`];
    const { stdout, stderr } = await succeed(command, { env: { TMPDIR: dir, ...env } });
    return stdout + stderr;
  };
  return { dir, folder, setWord, run, file: () => `${folder}/${readdirSync(folder)[0]}` };
}

/** The same, after a run that has filled the cache and one that has used it. */
async function cachedProgram() {
  const program = loadedProgram();
  expect([await program.run(), await program.run()]).toEqual(['old compiled', 'old cached']);
  return program;
}

describeWith(['Linux'], 'the code cache', () => {
  test('is private to its user', async () => {
    const { folder, file } = await cachedProgram();
    expect([folder, file()].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600]);
  });

  test('is not used for a program that has changed, even one of the same length', async () => {
    const { folder, file, setWord, run } = await cachedProgram();
    const stale = readFileSync(file());
    for (let slot = 0; slot < 8; slot++)
      writeFileSync(`${folder}/small-${slot}`, stale, { mode: 0o600 });
    setWord('new');
    expect([await run(), await run()]).toEqual(['new compiled', 'new cached']);
  });

  test('is not used for another installation of the same program', async () => {
    const { dir } = await cachedProgram();
    expect(await loadedProgram().run({ TMPDIR: dir })).toBe('old compiled');
  });

  test('does not grow with the number of versions that have run', async () => {
    const { folder, setWord, run } = loadedProgram();
    for (let version = 0; version < 16; version++) {
      setWord(`version${version}`);
      expect(await run()).toBe(`version${version} compiled`);
    }
    expect(readdirSync(folder).length).toBeLessThanOrEqual(8);
  });

  test.each([
    ['made longer', (path) => appendFileSync(path, 'more')],
    ['emptied', (path) => truncateSync(path, 0)],
    ['cut short', (path) => truncateSync(path, statSync(path).size - 1)],
    [
      'changed inside its code',
      (path) => writeFileSync(path, readFileSync(path, 'latin1').replace('old', 'bad'), 'latin1'),
    ],
  ])('is made again after it was %s', async (_, damage) => {
    const { file, run } = await cachedProgram();
    damage(file());
    expect([await run(), await run()]).toEqual(['old compiled', 'old cached']);
  });

  test('is made again when V8 refuses it for other flags', async () => {
    const { run } = await cachedProgram();
    const env = { NODE_OPTIONS: '--max-old-space-size=99' };
    expect([await run(env), await run(env)]).toEqual(['old compiled', 'old cached']);
  });

  const replaceWithLink = (path, dir) => {
    renameSync(path, `${dir}/elsewhere`);
    symlinkSync(`${dir}/elsewhere`, path);
  };
  const giveAway = (path) => chownSync(path, NOBODY.uid, NOBODY.gid);
  async function expectLeftAlone(_, part, tamper) {
    const { dir, folder, file, run } = await cachedProgram();
    const path = file();
    const contents = () => [readFileSync(path), statSync(path).mtimeMs];
    tamper(part === 'folder' ? folder : path, dir);
    const before = contents();
    expect([await run(), await run()]).toEqual(['old compiled', 'old compiled']);
    expect(contents()).toEqual(before);
  }

  test.each([
    ['its folder is open to the group', 'folder', (path) => chmodSync(path, 0o770)],
    ['its folder is open to others', 'folder', (path) => chmodSync(path, 0o707)],
    ['its folder is a link', 'folder', replaceWithLink],
    ['its file is open to the group', 'file', (path) => chmodSync(path, 0o660)],
    ['its file is open to others', 'file', (path) => chmodSync(path, 0o606)],
    ['its file is a link', 'file', replaceWithLink],
  ])('is neither read nor written if %s', expectLeftAlone);

  describeWith(['root'], 'of another user', () => {
    test.each([
      ['its folder', 'folder', giveAway],
      ['its file', 'file', giveAway],
    ])('is neither read nor written if that user owns %s', expectLeftAlone);
  });

  test('does not wait on a pipe in place of its file', async () => {
    const { file, run } = await cachedProgram();
    const path = file();
    rmSync(path);
    execFileSync('mkfifo', ['-m', '600', path]);
    expect(await run()).toBe('old compiled');
  });

  test('is skipped if it cannot be written, or is turned off', async () => {
    const { dir, run } = loadedProgram();
    for (const env of [{ TMPDIR: `${dir}/missing` }, { NODE_DISABLE_COMPILE_CACHE: '1' }])
      expect([await run(env), await run(env)]).toEqual(['old compiled', 'old compiled']);
    expect(readdirSync(dir)).toEqual(['small.cjs', 'small.code.js']);
  });
});

describeWith(['Linux', 'ffmpeg'], 'the programs', () => {
  test('find their code through a link that Node does not follow', async () => {
    const link = `${scratch()}/wavepipe`;
    symlinkSync(`${ROOT}/dist/wavepipe.cjs`, link);
    const command = [process.execPath, '--preserve-symlinks-main', link, '--version'];
    expect((await succeed(command)).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
  });

  test('play the same samples from the code cache, with a decoder that is imported', async () => {
    const room = new Room({ card: false });
    const folder = cacheIn(room.path('tmp'));
    mkdirSync(room.path('tmp'));
    room.env.TMPDIR = room.path('tmp');
    const mp3 = room.path('tone.mp3');
    execFileSync('ffmpeg', ['-v', 'error', '-f', 'lavfi', '-i', 'sine=duration=0.1', mp3]);
    async function play(name) {
      const player = await room.startPlayer('--device', `file:${room.path(name)}`);
      await room.succeed([...WAVEPIPE, 'play', mp3]);
      await room.succeed([...WAVEPIPE, 'quit']);
      await player.done;
      const cache = readdirSync(folder).map((file) => [
        file,
        statSync(`${folder}/${file}`).mtimeMs,
      ]);
      return { samples: readFileSync(room.path(name)), cache };
    }

    const first = await play('first.wav');
    expect(first.cache.map(([file]) => file.replace(/-\d$/, ''))).toEqual([
      'audio-thread',
      'wavepipe',
      'wavepiped',
    ]);
    expect(new Set(first.samples).size).toBeGreaterThan(100);
    expect(await play('second.wav')).toEqual(first);
  });
});
