import { chmodSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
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
