// Builds the installable package into dist/: kernels, bundles, PortAudio, then type declarations.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import asc from 'assemblyscript/asc';
import { build } from 'esbuild';
import { addPortAudio } from './portaudio.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

const ENTRIES = 'packages/wavepipe/src/entries';
const LIBRARIES = ['index', 'transport', 'player', 'pcm', 'speaker'];
/** These programs start through the loader. It is CommonJS, which starts 8 ms sooner than an ES module. */
const PRODUCER = { wavepipe: 'apps/producer/src/main.ts' };
const PLAYER = {
  wavepiped: 'apps/player/src/main.ts',
  'audio-thread': 'packages/player/src/engine/thread/audio-thread.ts',
};
const LOADER = 'packages/cli/src/loader/main.ts';
const HELPERS = {
  'echo-thread': 'packages/player/src/engine/thread/echo-thread.ts',
  'naudiodon-host': 'packages/player/src/backends/naudiodon/host.ts',
};

/**
 * Keeps the chunks of `import 'wavepipe'` few, since each file costs Node over a millisecond. esbuild
 * makes a chunk for each set of entry points that reach some code. So this has every entry point
 * import all of `wavepipe/pcm`, and has the users of the client import all of it. `wavepipe/player`
 * and `wavepipe/transport` do not import the client, since bundlers would then give them every decoder.
 * The package lists the imported entry points under `sideEffects`, or esbuild would drop the imports.
 */
const fewChunks = {
  name: 'few-chunks',
  setup(build) {
    const entry = (name) => resolve(ENTRIES, `${name}.ts`);
    const addedImports = new Map([
      [entry('index'), entry('pcm')],
      [entry('player'), entry('pcm')],
      [entry('transport'), entry('pcm')],
      [entry('speaker'), entry('index')],
    ]);
    // A module that is imported on demand is an entry point too.
    build.onResolve({ filter: /^\./ }, ({ kind, path, resolveDir }) => {
      if (kind === 'dynamic-import')
        addedImports.set(join(resolveDir, path.replace(/\.js$/, '.ts')), entry('index'));
    });
    build.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      if (!addedImports.has(path)) return undefined;
      const added = `import ${JSON.stringify(addedImports.get(path))};`;
      return { contents: added + readFileSync(path, 'utf8'), loader: 'ts' };
    });
  },
};

/** The kernels go into a module as text, so that they survive a user's bundler. */
async function compileKernels() {
  let binary;
  const flags = '-O3 --enable simd --runtime stub --noAssert --use abort= --outFile kernels.wasm';
  const { error, stderr } = await asc.main(
    ['packages/pcm/assembly/index.ts', ...flags.split(' ')],
    {
      writeFile: (_name, contents) => void (binary = contents),
    },
  );
  if (error) throw new Error(`The kernels did not compile:\n${stderr}`);
  writeFileSync(
    'packages/pcm/src/dsp/kernels.generated.ts',
    `export const KERNELS_BASE64: string = '${Buffer.from(binary).toString('base64')}';\n`,
  );
}

/** Writes each program as the function that the loader calls, beside a copy of the loader. */
async function bundleForLoader(options) {
  const { outputFiles } = await build({
    ...options,
    format: 'cjs',
    outExtension: { '.js': '.code.js' },
    define: { ...options.define, 'import.meta.url': 'ownUrl' },
    banner: {
      js: `(function (require, __filename, importModule, saveCodeCache) {
'use strict';
const ownUrl = require('node:url').pathToFileURL(__filename).href;`,
    },
    footer: { js: '});' },
    write: false,
  });
  for (const { path, text } of outputFiles)
    writeFileSync(path, text.replaceAll(/\bimport\("/g, 'importModule("'));
  const entryPoints = Object.keys(options.entryPoints).map((out) => ({ in: LOADER, out }));
  // The loader itself keeps a real `import()`, whatever its program does.
  const supported = {};
  await build({
    ...options,
    entryPoints,
    supported,
    format: 'cjs',
    outExtension: { '.js': '.cjs' },
  });
}

/** Every file lands at the top of dist/, where the code looks for the player and its helpers. */
async function bundle() {
  const options = {
    outdir: 'dist',
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: Object.keys({ ...manifest.dependencies, ...manifest.optionalDependencies }),
    define: { WAVEPIPE_VERSION: JSON.stringify(manifest.version) },
    logLevel: 'warning',
  };
  const libraries = LIBRARIES.map((name) => `${ENTRIES}/${name}.ts`);
  await Promise.all([
    // The libraries share chunks, so that each class exists once.
    build({ ...options, entryPoints: libraries, splitting: true, plugins: [fewChunks] }),
    // A program starts sooner from one file.
    build({ ...options, entryPoints: HELPERS }),
    bundleForLoader({ ...options, entryPoints: PRODUCER }),
    // With `require` in place of `import()`, the player never loads Node's loader of ES modules.
    bundleForLoader({ ...options, entryPoints: PLAYER, supported: { 'dynamic-import': false } }),
  ]);
  writeFileSync('dist/wavepiped.js', "#!/usr/bin/env node\nimport './wavepiped.cjs';\n");
  for (const path of Object.values(manifest.bin)) chmodSync(path, 0o755);
}

/**
 * Node and the bundlers take the ES modules for `require` too. Jest's own `require` cannot, so it gets
 * files that hand over to Node's, and each class still exists once.
 */
function addRequireShims() {
  for (const name of LIBRARIES) {
    const load = `require('node:module')._load(require('node:path').join(__dirname, '${name}.js'))`;
    // Every `require` of the speaker comes here, as a bundler's would give the module and not the class.
    const code =
      name === 'speaker'
        ? `let loaded;\ntry { loaded = require('./speaker.js'); } catch { loaded = ${load}; }\n` +
          'module.exports = loaded.default ?? loaded;'
        : `module.exports = ${load};`;
    writeFileSync(`dist/${name}.cjs`, `'use strict';\n${code}\n`);
  }
}

function declareTypes() {
  const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'));
  // An install from git gets whatever @types/node is newest, so checking is left to `npm run typecheck`.
  const flags =
    '-p . --noCheck --noEmit false --declaration --emitDeclarationOnly --outDir dist/types';
  execFileSync(process.execPath, [join(typescript, 'bin/tsc'), ...flags.split(' ')], {
    stdio: 'inherit',
  });

  // The workspace's packages are not published, so the declarations reach them by path.
  for (const name of readdirSync('dist/types', { recursive: true })) {
    if (!name.endsWith('.d.ts')) continue;
    const text = readFileSync(join('dist/types', name), 'utf8').replace(
      /(?<=['"])@wavepipe\/([\w-]+)(?:\/([\w-]+))?/g,
      (_, id, entry = 'index') =>
        `./${relative(dirname(name), `packages/${id}`).replaceAll('\\', '/')}/src/${entry}.js`,
    );
    const preamble = '/// <reference types="node" />\n/// <reference lib="esnext.disposable" />\n';
    writeFileSync(
      join('dist/types', name),
      dirname(name) === join(ENTRIES) ? preamble + text : text,
    );
  }
}

/** The same types for `require`. TypeScript's `node16` does not know that it can load an ES module. */
function addRequireTypes() {
  const asModule = "{ with: { 'resolution-mode': 'import' } }";
  for (const name of LIBRARIES) {
    const code =
      name === 'speaker'
        ? `type Of = typeof import('./speaker.js', ${asModule});
declare const Speaker: Of['Speaker'];
type Speaker = InstanceType<Of['Speaker']>;
declare namespace Speaker {
  type SpeakerFormat = import('./speaker.js', ${asModule}).SpeakerFormat;
  type SpeakerOptions = import('./speaker.js', ${asModule}).SpeakerOptions;
}
export = Speaker;`
        : `// @ts-ignore\nexport * from './${name}.js';`;
    writeFileSync(`dist/types/${ENTRIES}/${name}.d.cts`, `${code}\n`);
  }
}

rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');
await compileKernels();
await bundle();
addRequireShims();
addPortAudio('dist/portaudio', '.cache');
declareTypes();
addRequireTypes();
