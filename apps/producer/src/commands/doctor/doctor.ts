import { type Arguments, paint, print } from '@wavepipe/cli';
import { findFfmpeg } from '@wavepipe/codecs';
import { codeOf, messageOf, printable, VERSION } from '@wavepipe/core';
import { isSpawnForbidden, type Player, playerName, resolveAddress } from '@wavepipe/transport';
import { type Command, NAME_FLAG, withPlayer } from '../command.js';
import type { Finding } from './finding.js';
import { checkInputHere, checkInputOf } from './input.js';
import { checkOutputHere, checkOutputOf } from './output.js';

const COLOURS = { ok: 'green', note: 'yellow', FAIL: 'red' } as const;

/** Checks the devices from this process, for when no player can be asked. */
async function checkHere(): Promise<Finding[]> {
  const output = await checkOutputHere();
  // If no back end has loaded, checking the input would only report the same fault again.
  const hasBackend = output.some(([, subject]) => subject === 'Back end');
  return hasBackend ? [...output, await checkInputHere()] : output;
}

async function checkRunning(player: Player): Promise<Finding[]> {
  const { version, pid, device } = await player.status();
  return [
    ['ok', 'Player', `wavepiped ${version}, pid ${pid}`],
    ...(await checkOutputOf(player, device)),
    await checkInputOf(player),
  ];
}

async function checkPlayer(args: Arguments): Promise<Finding[]> {
  try {
    const { fullName } = resolveAddress(playerName(args.text('name')));
    const socket: Finding = ['ok', 'Socket', fullName];
    try {
      return [socket, ...(await withPlayer(args, checkRunning))];
    } catch (error) {
      if (codeOf(error) !== 'NO_PLAYER') throw error;
      if (isSpawnForbidden()) return [socket, ['FAIL', 'Player', messageOf(error)]];
      return [socket, ['ok', 'Player', 'not running; playing starts one'], ...(await checkHere())];
    }
  } catch (error) {
    return [['FAIL', 'Socket', messageOf(error)], ...(await checkHere())];
  }
}

async function checkFfmpeg(): Promise<Finding> {
  const { spawnSync } = await import('node:child_process');
  const { command, args, env } = findFfmpeg();
  const { stdout } = spawnSync(command, [...args, '-version'], {
    env,
    encoding: 'utf8',
    timeout: 10_000,
  });
  const version = /version (\S+)/.exec(stdout ?? '')?.[1];
  return version
    ? ['ok', 'ffmpeg', version]
    : ['note', 'ffmpeg', 'not on the PATH. Install it to play AAC, ADPCM and video.'];
}

export const doctor: Command = {
  usage: 'wavepipe doctor [FLAGS]',
  summary: 'Check the output and the input, and say how to fix problems.',
  flags: NAME_FLAG,
  examples: ['wavepipe doctor', 'WAVEPIPE_DEBUG=1 wavepipe doctor'],

  async run(args) {
    args.expect(0, 0, this.usage);
    const findings: Finding[] = [
      [
        'ok',
        'Version',
        `wavepipe ${VERSION}, Node ${process.version}, ${process.platform} ${process.arch}`,
      ],
      ...(await checkPlayer(args)),
      await checkFfmpeg(),
    ];
    const lines = findings.map(
      ([verdict, subject, text]) =>
        `${paint(COLOURS[verdict], verdict.padEnd(4))}  ${subject.padEnd(8)}  ${printable(text)}`,
    );
    await print(lines.join('\n'));
    return findings.some(([verdict]) => verdict === 'FAIL') ? 1 : 0;
  },
};
