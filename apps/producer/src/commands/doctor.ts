import { type Arguments, paint, print } from '@wavepipe/cli';
import { codeOf, type DeviceStatus, messageOf, printable, VERSION } from '@wavepipe/core';
import { Output } from '@wavepipe/player';
import { playerName, resolveAddress } from '@wavepipe/transport';
import { type Command, NAME_FLAG, withPlayer } from './command.js';

type Finding = readonly [verdict: 'ok' | 'note' | 'FAIL', subject: string, text: string];

const COLOURS = { ok: 'green', note: 'yellow', FAIL: 'red' } as const;

/** On a desktop, PortAudio reaches the sound server only through ALSA, which hides its delay. */
function serverAdvice({ backend, reason, precision }: DeviceStatus): Finding[] {
  if (backend !== 'portaudio' || !reason || !precision?.includes('sound server')) return [];
  const what = reason.includes('libpulse') ? 'libpulse0' : 'pipewire-pulse or pulseaudio';
  return [['note', 'Server', `For a true position, install ${what}, and use its devices.`]];
}

function audioFindings(device: DeviceStatus, name: string, problem?: unknown): Finding[] {
  if (codeOf(problem) === 'NO_BACKEND') return [['FAIL', 'Library', messageOf(problem)]];
  return [
    ['ok', 'Back end', device.reason ? `${device.backend}, as ${device.reason}` : device.backend],
    ['ok', 'Library', device.library ?? 'none is needed'],
    ['ok', 'Position', device.precision ?? 'exact, by the clock'],
    ...serverAdvice(device),
    problem ? ['FAIL', 'Device', messageOf(problem)] : ['ok', 'Device', name],
    device.realtime
      ? ['ok', 'Priority', 'real-time']
      : [
          'note',
          'Priority',
          'normal. If sound breaks up under load, allow rtprio: see docs/troubleshooting.md.',
        ],
  ];
}

/** What a player would find, if one were started here. */
async function probeHere(): Promise<Finding[]> {
  let output: Output;
  try {
    output = Output.acquire({});
  } catch (error) {
    return [
      ['FAIL', 'Settings', `${messageOf(error)} Check WAVEPIPE_BACKEND and WAVEPIPE_DEVICE.`],
    ];
  }
  const [found] = await Promise.allSettled([output.find()]);
  await output.release();
  return found.status === 'fulfilled'
    ? audioFindings(output.status, found.value)
    : audioFindings(output.status, '', found.reason);
}

async function checkPlayer(args: Arguments): Promise<Finding[]> {
  try {
    const socket: Finding = [
      'ok',
      'Socket',
      resolveAddress(playerName(args.text('name'))).fullName,
    ];
    try {
      const { version, pid, device } = await withPlayer(args, (player) => player.status());
      return [
        socket,
        ['ok', 'Player', `wavepiped ${version}, pid ${pid}`],
        ...audioFindings(device, device.name, device.problem),
      ];
    } catch (error) {
      if (codeOf(error) !== 'NO_PLAYER') throw error;
      return [socket, ['ok', 'Player', 'not running; playing starts one'], ...(await probeHere())];
    }
  } catch (error) {
    return [['FAIL', 'Socket', messageOf(error)], ...(await probeHere())];
  }
}

async function checkFfmpeg(): Promise<Finding> {
  const { spawnSync } = await import('node:child_process');
  const { stdout } = spawnSync('ffmpeg', ['-version'], { encoding: 'utf8', timeout: 10_000 });
  const version = /version (\S+)/.exec(stdout ?? '')?.[1];
  return version
    ? ['ok', 'ffmpeg', version]
    : ['note', 'ffmpeg', 'not on the PATH. Install it to play AAC, ADPCM and video.'];
}

export const doctor: Command = {
  usage: 'wavepipe doctor [FLAGS]',
  summary: 'Say what is in use, and how to mend what is missing.',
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
