// The package as users get it, in empty folders outside the checkout.
import { execFileSync } from 'node:child_process';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { build } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { countingSignal } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { inFolder, pack } from '../support/packed.js';
import { ROOT, script } from '../support/processes.js';
import { RAW_STEREO, Room, ROOMY, STEREO, whole } from '../support/room.js';

const EXPORTS = {
  wavepipe: 'WavepipeError connect openPlayer play record serve',
  'wavepipe/pcm': 'Converter ENCODINGS WavepipeError bytesPerFrame readAudio wavHeader',
  'wavepipe/player':
    'WHDR_BEGINLOOP WHDR_DONE WHDR_ENDLOOP WHDR_INQUEUE WHDR_PREPARED WaveIn WaveOut WavepipeError',
  'wavepipe/speaker': 'Speaker default module.exports',
  'wavepipe/transport': 'LocalServer LocalSocket WavepipeError',
};
const PRODUCER = `import { play } from 'wavepipe';
  play(new Int16Array(960).fill(7), { format: ${JSON.stringify(STEREO)}, spawn: false });`;

describeWith(['the software card', 'the slow checks', 'git', 'ffmpeg'], 'installed', () => {
  let home;

  function install(name, ...args) {
    const folder = `${home}/${name}`;
    mkdirSync(folder);
    writeFileSync(`${folder}/package.json`, '{ "private": true, "type": "module" }');
    inFolder(folder, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...args);
    return folder;
  }

  beforeAll(() => {
    home = mkdtempSync('/tmp/wavepipe-install-');
    pack(home);
    return () => rmSync(home, { recursive: true, force: true });
  });

  describe.each([
    ['from the tarball', 'tarball', () => [`${home}/wavepipe.tgz`]],
    [
      'from the tarball, with no scripts and so no compiler',
      'plain',
      () => ['--ignore-scripts', `${home}/wavepipe.tgz`],
    ],
    ['from git', 'git', () => [`git+file://${ROOT}`]],
  ])('%s', (_, name, args) => {
    let cwd;
    beforeAll(() => void (cwd = install(name, ...args())));

    test('both commands work, and it plays FLAC on the card', async () => {
      const room = new Room();
      await room
        .start([`${cwd}/node_modules/.bin/wavepiped`, ...ROOMY], { cwd })
        .printed(/listening/);
      const input = execFileSync(
        'ffmpeg',
        '-v error -f s16le -ar 48000 -ac 2 -i - -f flac -'.split(' '),
        { input: countingSignal(9000) },
      );
      await room.succeed([`${cwd}/node_modules/.bin/wavepipe`, 'play'], { cwd, input });
      expect(room.judge()).toEqual(whole(9000));
    });

    test('a producer starts its own player', async () => {
      const room = new Room();
      await room.succeed([`${cwd}/node_modules/.bin/wavepipe`, 'play', ...RAW_STEREO], {
        cwd,
        input: countingSignal(480),
      });
      expect(room.judge()).toMatchObject({ heard: 480, wrong: 0 });
    });

    test('it carries PortAudio with its licence, and plays where the system has none', async () => {
      const folder = `${cwd}/node_modules/wavepipe/dist/portaudio`;
      expect(
        readdirSync(folder, { recursive: true })
          .filter((path) => path.includes('/'))
          .toSorted(),
      ).toEqual([
        'darwin/libportaudio.dylib',
        'linux-x64/libportaudio.so.2',
        'win32-x64/portaudio_x64.dll',
      ]);
      expect(readFileSync(`${folder}/LICENSE`, 'utf8')).toMatch(
        /^PortAudio [^*]*Ross Bencina[^*]*Permission is hereby granted[^*]*license above\.\n$/,
      );

      // The loader gives up at the first file that has the name.
      const room = new Room();
      for (const file of ['libportaudio.so.2', 'libportaudio.so']) room.write(file, '');
      const options = { cwd, env: { LD_LIBRARY_PATH: room.dir } };
      const bin = `${cwd}/node_modules/.bin`;
      await room.start([`${bin}/wavepiped`, ...ROOMY], options).printed(/listening/);
      await room.succeed([`${bin}/wavepipe`, 'play', ...RAW_STEREO], {
        input: countingSignal(9000),
      });
      const { device } = await (await room.connect()).status();
      expect(device.library).toBe(`${folder}/linux-x64/libportaudio.so.2`);
      expect(room.judge()).toEqual(whole(9000));
    });

    test('every export is there, and importing them loads no native code', async () => {
      const { stdout } = await new Room().succeed(
        script(`
        const found = {};
        for (const name of ${JSON.stringify(Object.keys(EXPORTS))}) found[name] = Object.keys(await import(name)).join(' ');
        const native = process.report.getReport().sharedObjects.filter((path) => path.endsWith('.node'));
        console.log(JSON.stringify([found, native]));
      `),
        { cwd },
      );
      expect(JSON.parse(stdout)).toEqual([EXPORTS, []]);
    });
  });

  test.runIf(process.features.require_module)('require() works', () => {
    const code = `console.log(typeof require('wavepipe').play, require('wavepipe/speaker').name)`;
    expect(inFolder(`${home}/plain`, process.execPath, '--input-type=commonjs', '-e', code)).toBe(
      'function Speaker\n',
    );
  });

  test('the declarations resolve in a strict project', () => {
    cpSync(`${ROOT}/tests/fixtures/consumer.mts`, `${home}/plain/consumer.mts`);
    const flags =
      '--strict --noEmit --module nodenext --target es2022 --lib es2022 --exactOptionalPropertyTypes';
    expect(
      inFolder(
        `${home}/plain`,
        `${ROOT}/node_modules/.bin/tsc`,
        ...flags.split(' '),
        'consumer.mts',
      ),
    ).toBe('');
  });

  test('publint is clean', () => {
    expect(
      inFolder(
        home,
        `${ROOT}/node_modules/.bin/publint`,
        'run',
        '--strict',
        `${home}/wavepipe.tgz`,
      ),
    ).toContain('All good');
  });

  test.each(['esm', 'cjs'])(
    'a producer bundled into one %s file plays through a running player',
    async (format) => {
      const room = new Room();
      const outfile = room.path(format === 'esm' ? 'bundle.mjs' : 'bundle.cjs');
      const stdin = { contents: PRODUCER, resolveDir: `${home}/plain` };
      await build({ stdin, outfile, format, bundle: true, platform: 'node', logLevel: 'error' });
      await room.startPlayer(...ROOMY);
      await room.succeed([process.execPath, outfile], { cwd: room.dir });
      expect(room.audible.map(({ left }) => left)).toEqual(Array(480).fill(7));
    },
  );
});
