// The packed package under other tools, each at its defaults. Each plays an MP3, and starts the player.
import { execFile } from 'node:child_process';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { promisify } from 'node:util';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { saved } from '../../packages/codecs/src/testing/files.js';
import { describeWith } from '../support/needs.js';
import { inFolder, NPM_ENV, pack } from '../support/packed.js';
import { ROOT } from '../support/processes.js';
import { Room } from '../support/room.js';

/** Each is its makers' own package. */
const TOOLS = {
  '@yarnpkg/cli-dist': '4.18.1',
  bun: '1.5.0',
  deno: '2.9.6',
  jest: '30.5.2',
  tsx: '4.23.16',
  typescript: '5.9.3',
  webpack: '5.114.1',
  'webpack-cli': '6.0.1',
};

const FRAMES = 12_000;
const PLAY = `const { frames } = await play(process.env.SONG, options);
  if (frames !== ${FRAMES}) throw new Error('It played ' + frames);`;
const program = (options = '{}') => `import { openPlayer, play } from 'wavepipe';
  async function main() { const options = ${options}; ${PLAY} await options.player?.close(); }
  main();`;
const FILES = {
  'package.json': '{ "private": true }',
  'main.mjs': program(),
  'inside.mjs': program('{ player: await openPlayer() }'),
  'either.mjs': program('process.argv[2] ? { player: await openPlayer() } : {}'),
  'wander.mts': `process.chdir('/'); ${program()}`,
  'wander-inside.mts': `process.chdir('/'); ${program('{ player: await openPlayer() }')}`,
  'once.mjs': `if (process.argv.length > 2) throw new Error('It ran itself.'); ${program()}`,
  'speaker.cjs': `const Speaker = require('wavepipe/speaker');
    new Speaker({ sampleRate: 48000 }).end(Buffer.alloc(${4 * FRAMES}, 1));`,
  'typed.ts': `import Speaker from 'wavepipe/speaker'; new Speaker({ channels: 1 }).close(); ${program('{ player: await openPlayer() }').replace('process.env.SONG', "''")}`,
  'cjs.test.js': `const { play } = require('wavepipe');
    test('plays', async () => { const options = {}; ${PLAY} }, 60000);
    test('has the speaker', () => expect(require('wavepipe/speaker').name).toBe('Speaker'));`,
  'esm.test.mjs': `import { play } from 'wavepipe';
    test('plays', async () => { const options = {}; ${PLAY} }, 60000);`,
};

describeWith(['the software card', 'the slow checks', 'ffmpeg'], 'an MP3 plays', () => {
  let home, registry;
  const tool = (name) => `${home}/npm/node_modules/.bin/${name}`;

  function project(name) {
    mkdirSync(`${home}/${name}`);
    for (const [file, text] of Object.entries(FILES))
      writeFileSync(`${home}/${name}/${file}`, text);
    return `${home}/${name}`;
  }

  /** A tool's caches stay in our folder, it asks the registry that npm does, and it looks for no update. */
  const toolEnv = () => ({
    BUN_CONFIG_REGISTRY: registry,
    BUN_INSTALL_CACHE_DIR: `${home}/bun-cache`,
    DENO_DIR: `${home}/deno-cache`,
    DENO_NO_UPDATE_CHECK: '1',
    DO_NOT_TRACK: '1',
    YARN_ENABLE_IMMUTABLE_INSTALLS: '0',
    YARN_ENABLE_TELEMETRY: '0',
    YARN_GLOBAL_FOLDER: `${home}/yarn-cache`,
    YARN_NPM_REGISTRY_SERVER: registry,
    YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
  });

  const prepare = (cwd, command, ...args) =>
    promisify(execFile)(command, args, { cwd, env: { ...NPM_ENV, ...toolEnv() } }).catch(
      ({ message, stdout }) => Promise.reject(new Error(message + stdout)),
    );

  async function attempt(cwd, command, env) {
    const room = new Room();
    const SONG = room.write('song.mp3', saved('-f mp3', FRAMES / 48000));
    const result = await room.run(command, { cwd, env: { ...toolEnv(), SONG, ...env } });
    return { room, ...result };
  }

  async function expectSound(...args) {
    const { room, code, stderr } = await attempt(...args);
    expect(code, stderr).toBe(0);
    expect(room.audible.length).toBeGreaterThan(0.95 * FRAMES);
  }

  beforeAll(async () => {
    home = mkdtempSync('/tmp/wavepipe-tools-');
    registry = inFolder(ROOT, 'npm', 'config', 'get', 'registry').trim();
    pack(home);
    const tools = Object.entries(TOOLS).map((pair) => pair.join('@'));
    const flags = ['--no-audit', '--no-fund', '--prefer-offline'];
    await prepare(project('npm'), 'npm', 'install', ...flags, '../wavepipe.tgz', ...tools);
    return () => rmSync(home, { recursive: true, force: true });
  });

  test('under Jest', () => expectSound(`${home}/npm`, [tool('jest'), 'cjs.test.js']));

  test("under Jest's ES modules", () =>
    expectSound(`${home}/npm`, [tool('jest'), 'esm.test.mjs'], {
      NODE_OPTIONS: '--experimental-vm-modules',
    }));

  test.each(['wander.mts', 'wander-inside.mts'])(
    'under tsx, after a change of directory: %s',
    async (file) => {
      await expectSound(`${home}/npm`, [process.execPath, '--import', 'tsx', file]);
      await expectSound(`${home}/npm`, [process.execPath, file], { NODE_OPTIONS: '--import tsx' });
    },
  );

  test.each(['main.mjs', 'inside.mjs'])('under Deno: %s', (file) =>
    expectSound(`${home}/npm`, [tool('deno'), 'run', '-A', file]),
  );

  test('under Deno, from a script that holds two files open', () => {
    const script = '"$0" run -A main.mjs 30>first.lock 200>second.lock';
    return expectSound(`${home}/npm`, ['bash', '-c', script, tool('deno')]);
  });

  test('bundled by webpack for Node, and moved to another folder', async () => {
    const [cwd, moved] = [`${home}/npm`, `${home}/moved`];
    await prepare(cwd, tool('webpack'), './either.mjs', '--target=node', '--mode=production');
    renameSync(cwd, moved);
    onTestFinished(() => renameSync(moved, cwd));
    for (const args of [[], ['inside']])
      await expectSound(moved, [process.execPath, 'dist/main.js', ...args]);
  });

  test.each(['main.mjs', 'speaker.cjs'])(
    'bundled by esbuild as CommonJS, and run through a link: %s',
    async (file) => {
      const [cwd, bundle, link] = [`${home}/npm`, `out/${file}.cjs`, `${home}/${file}.link`];
      const flags = ['--bundle', '--platform=node', '--minify', `--outfile=${bundle}`];
      await prepare(cwd, `${ROOT}/node_modules/.bin/esbuild`, file, ...flags);
      symlinkSync(`${cwd}/${bundle}`, link);
      await expectSound(home, [process.execPath, link]);
    },
  );

  test("bundled beside the user's own audio-thread.cjs", async () => {
    const cwd = `${home}/npm`;
    const flags = ['--bundle', '--platform=node', '--outfile=clash/main.cjs'];
    await prepare(cwd, `${ROOT}/node_modules/.bin/esbuild`, 'inside.mjs', ...flags);
    writeFileSync(`${cwd}/clash/audio-thread.cjs`, `throw new Error("It is the user's.");`);
    await expectSound(cwd, [process.execPath, 'clash/main.cjs']);
  });

  test('compiled by Bun, through the wavepiped on the PATH and never itself', async () => {
    const cwd = `${home}/npm`;
    await prepare(cwd, tool('bun'), 'build', '--compile', 'once.mjs', '--outfile=out/once');
    const alone = await attempt(cwd, [`${cwd}/out/once`], { PATH: home });
    expect(alone.stderr).toMatch(/The player did not start: A program that is compiled/);
    const PATH = `${cwd}/node_modules/.bin:${process.env.PATH}`;
    await expectSound(cwd, [`${cwd}/out/once`], { PATH });
  });

  test.each(['commonjs', 'node16', 'nodenext'])(
    'with types, in a CommonJS project of %s',
    async (module) => {
      const flags = `--noEmit --strict --skipLibCheck --module ${module} --target es2022`;
      const { stdout } = await prepare(`${home}/npm`, tool('tsc'), ...flags.split(' '), 'typed.ts');
      expect(stdout).toBe('');
    },
  );

  test.each(['main', 'inside'])('bundled by esbuild as an ES module: %s', async (name) => {
    const cwd = `${home}/npm`;
    const flags = ['--bundle', '--platform=node', '--format=esm', `--outfile=out/${name}.mjs`];
    await prepare(cwd, `${ROOT}/node_modules/.bin/esbuild`, `${name}.mjs`, ...flags);
    await expectSound(cwd, [process.execPath, `out/${name}.mjs`]);

    // Away from node_modules it has no player to start, and says what to do.
    cpSync(`${cwd}/out/${name}.mjs`, `${home}/${name}.mjs`);
    const alone = await attempt(home, [process.execPath, `${name}.mjs`], { PATH: home });
    expect(alone.stderr).toMatch(/WavepipeError: .*--external:wavepipe/);
  });

  test('bundled by webpack with the setting that the error gives', async () => {
    const cwd = `${home}/npm`;
    const flags = ['--bundle', '--platform=node', `--outfile=${home}/alone.cjs`];
    await prepare(cwd, `${ROOT}/node_modules/.bin/esbuild`, 'main.mjs', ...flags);
    const alone = await attempt(home, [process.execPath, 'alone.cjs'], { PATH: home });
    const [, setting] = /^WavepipeError: .*webpack (externals: \{.*\})/m.exec(alone.stderr);
    const config = `module.exports = { entry: './main.mjs', target: 'node', ${setting} };`;
    writeFileSync(`${cwd}/advised.cjs`, config);
    await prepare(cwd, tool('webpack'), '--config=advised.cjs', '--output-path=advised');
    await expectSound(cwd, [process.execPath, 'advised/main.js']);
  });

  test('after bun add', async () => {
    const cwd = project('bun');
    await prepare(cwd, tool('bun'), 'add', '../wavepipe.tgz');
    for (const file of ['main.mjs', 'inside.mjs']) await expectSound(cwd, [tool('bun'), file]);
    await expectSound(cwd, [process.execPath, 'main.mjs']);
  });

  test("under Yarn's Plug'n'Play", async () => {
    const cwd = project('yarn project');
    await prepare(cwd, tool('yarn'), 'add', 'wavepipe@file:../wavepipe.tgz');
    for (const file of ['main.mjs', 'inside.mjs'])
      await expectSound(cwd, [tool('yarn'), 'node', file]);
  });
});
