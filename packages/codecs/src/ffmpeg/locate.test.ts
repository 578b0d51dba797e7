import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { scratch } from '../../../../tests/support/processes.js';
import { findFfmpeg } from './locate.js';

function onWindowsWith(files) {
  const root = scratch();
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(`${root}/${name}`), { recursive: true });
    writeFileSync(`${root}/${name}`, text);
  }
  const { command, args } = findFfmpeg('win32', { Path: `${root}/gone;"${root}/npm";${root}/bin` });
  return [command, ...args].map((word) => word.replace(root, ''));
}

test.each([
  [
    "npm's, of a program",
    '"%dp0%\\node_modules\\a b\\ffmpeg.exe"   %*',
    ['/npm/node_modules/a b/ffmpeg.exe'],
  ],
  [
    "npm's, of a script",
    'IF EXIST "%dp0%\\node.exe" ()\r\n"%_prog%"  "%dp0%\\node_modules\\a b\\cli.js" %*',
    [process.execPath, '/npm/node_modules/a b/cli.js'],
  ],
  [
    "pnpm's",
    'node  "%~dp0\\..\\npm\\node_modules\\a b\\cli.js" %*',
    [process.execPath, '/npm/node_modules/a b/cli.js'],
  ],
  ['that only a shell could follow', 'call %TOOLS%\\ffmpeg %*', ['/bin/ffmpeg.exe']],
])('a shim, %s, is read and never run', (_, shim, expected) => {
  const files = { 'npm/ffmpeg.cmd': `@ECHO off\r\n${shim}\r\n`, 'bin/ffmpeg.exe': '' };
  for (const name of ['ffmpeg.exe', 'cli.js']) files[`npm/node_modules/a b/${name}`] = '';
  expect(onWindowsWith(files)).toEqual(expected);
});

test('with no shim to read, the system looks for it', () => {
  expect([onWindowsWith({}), findFfmpeg('linux').command]).toEqual([['ffmpeg'], 'ffmpeg']);
});
