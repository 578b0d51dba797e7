// Blocks from one process to another, as fast as they go.
import { build } from 'esbuild';
import { median, printTable, spread, target } from '../support/figures.mjs';
import { inProject, node, onStage } from '../support/stage.mjs';

const PIPE = node('bench/programs/pipe.mjs');
const KINDS = {
  '`node:net`, corked': [PIPE, 'net'],
  'QLocalSocket from PyQt6': [['/usr/bin/python3', inProject('bench/programs/pipe_qt.py')]],
  '`LocalSocket`, corked': [PIPE, 'local'],
  'A stream, with `bufferMs: 60000`': [PIPE, 'protocol', 60_000],
  'A stream, with the default 2 s of credit': [PIPE, 'protocol', 2000],
};

async function measure(stage, [command, ...kind]) {
  const reader = stage.start([...command, 'read', stage.socket, ...kind]);
  await reader.says('isReady');
  stage.start([...command, 'write', stage.socket, ...kind]);
  await reader.ended;
  return reader.said.speed;
}

export async function transport() {
  // A real player takes audio only in real time, so the server end, which is not exported, runs alone.
  await build({
    entryPoints: [inProject('packages/transport/src/index.ts')],
    outfile: inProject('.cache/bench/transport.mjs'),
    bundle: true,
    format: 'esm',
    platform: 'node',
  });
  const rows = Object.keys(KINDS).map((name) => [name, []]);
  for (let i = 0; i < 5; i++)
    for (const [name, speeds] of rows)
      speeds.push(await onStage((stage) => measure(stage, KINDS[name])));
  printTable(
    '400,000 blocks of 4608 bytes between two processes (5 runs)',
    ['Way', 'MB/s'],
    rows.map(([name, speeds]) => [name, spread(speeds)]),
  );
  const [net, , local] = rows.map(([, speeds]) => median(speeds));
  return {
    targets: [
      target('`LocalSocket`, against 0.8 × `node:net`', local, 'at least', 0.8 * net, 'MB/s'),
    ],
  };
}
