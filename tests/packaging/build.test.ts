import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT, run, scratch, script } from '../support/processes.js';

test.each([
  ['npm fails', 'echo "npm error code ENOTFOUND" >&2; exit 1', 'npm error code ENOTFOUND'],
  ['the tarball is another', 'echo other >naudiodon2-2.5.0.tgz', 'the hash that is pinned'],
])('when %s, the build says that it carries no PortAudio, and goes on', async (_, npm, reason) => {
  const dir = scratch();
  writeFileSync(`${dir}/npm`, `#!/bin/sh\n${npm}\n`);
  chmodSync(`${dir}/npm`, 0o755);
  const { code, stderr } = await run(
    script(`
      import { addPortAudio } from '${ROOT}/scripts/portaudio.mjs';
      addPortAudio('${dir}/to', '${dir}/cache');
    `),
    { env: { PATH: `${dir}:${process.env.PATH}` } },
  );
  expect([code, existsSync(`${dir}/to`), readdirSync(`${dir}/cache`)]).toEqual([0, false, []]);
  expect(stderr).toMatch(new RegExp(`carries no PortAudio.*${reason}`));
});

const inDist = (name) => readFileSync(`${ROOT}/dist/${name}`, 'utf8');

/** The files of dist/ and the modules of Node that an entry point loads when it is imported. */
function loadedBy(entry) {
  const names = new Set([`./${entry}.js`]);
  for (const name of names) {
    if (name.startsWith('node:')) continue;
    for (const [, imported] of inDist(name).matchAll(
      /^(?:import|import .* from|} from) "(.+)";$/gm,
    ))
      names.add(imported);
  }
  const all = [...names];
  return {
    files: all.filter((name) => !name.startsWith('node:')),
    modules: all.filter((name) => name.startsWith('node:')),
  };
}

test('importing wavepipe loads five files, and wavepipe/pcm loads two', () => {
  expect([loadedBy('index').files.length, loadedBy('pcm').files.length]).toEqual([5, 2]);
});

test('wavepipe/pcm loads nothing that does I/O', () => {
  expect(loadedBy('pcm').modules).toEqual(['node:util/types']);
});

test("only the client's entry points refer to the decoders, which a bundler would include", () => {
  const refersToMp3 = (entry) =>
    loadedBy(entry).files.some((name) => inDist(name).includes('import("./mp3-'));
  expect(['index', 'speaker', 'pcm', 'player', 'transport'].filter(refersToMp3)).toEqual([
    'index',
    'speaker',
  ]);
});
