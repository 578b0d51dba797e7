// Tests the output by opening it, since a device that is listed may still fail to play.
import { finished } from 'node:stream/promises';
import { codeOf, type DeviceStatus, messageOf } from '@wavepipe/core';
import { Output } from '@wavepipe/player';
import type { Player } from '@wavepipe/transport';
import { type Finding, PROBE_FORMAT } from './finding.js';

/** On a desktop, PortAudio reaches the sound server only through ALSA, which hides its delay. */
function serverAdvice({ backend, reason, precision }: DeviceStatus): Finding[] {
  if (backend !== 'portaudio' || !precision?.includes('sound server')) return [];
  const advice = reason?.includes('libpulse')
    ? 'install libpulse: "sudo apt install libpulse0"'
    : reason?.includes('no sound server')
      ? 'install and start pipewire-pulse or pulseaudio'
      : 'use the back end "pulse", and one of its devices';
  return [['note', 'Server', `For an accurate position, ${advice}.`]];
}

function findings(device: DeviceStatus, problem?: unknown): Finding[] {
  if (codeOf(problem) === 'NO_BACKEND') return [['FAIL', 'Library', messageOf(problem)]];
  const { backend, reason, library, name, rate, latencyMs, precision, realtime } = device;
  const opened = rate && latencyMs ? `, ${rate} Hz, ${latencyMs} ms of latency` : '';
  const outcome: Finding[] = problem
    ? [['FAIL', 'Device', messageOf(problem)]]
    : [
        ['ok', 'Position', precision ?? 'exact, by the clock'],
        ...serverAdvice(device),
        ['ok', 'Device', name + opened],
      ];
  return [
    ['ok', 'Back end', reason ? `${backend}, as ${reason}` : backend],
    ['ok', 'Library', library ?? 'none is needed'],
    ...outcome,
    realtime
      ? ['ok', 'Priority', 'real-time']
      : [
          'note',
          'Priority',
          'normal. If sound breaks up under load, allow rtprio: see docs/troubleshooting.md.',
        ],
  ];
}

/** A `file:` output is not opened, since that would create the file and fix its format. */
const mayOpen = (backend?: string) => backend !== 'file';

/** Tests the output in this process, as a new player would find it. */
export async function checkOutputHere(): Promise<Finding[]> {
  let output: Output;
  try {
    output = Output.acquire({});
  } catch (error) {
    return [
      ['FAIL', 'Settings', `${messageOf(error)} Check WAVEPIPE_BACKEND and WAVEPIPE_DEVICE.`],
    ];
  }
  const problem = await (mayOpen(output.settings.backend) ? output.open() : output.find()).then(
    () => undefined,
    (error: unknown) => error,
  );
  await output.release();
  return findings(output.status, problem);
}

const isFailing = ({ state }: DeviceStatus) => state !== 'open' && state !== 'closed';

/**
 * Tests a running player's output with one frame of silence. Even an open device needs that, since
 * the player does not watch a device that is idle.
 */
export async function checkOutputOf(player: Player, device: DeviceStatus): Promise<Finding[]> {
  if (isFailing(device) || !mayOpen(device.backend)) return findings(device, device.problem);
  const stream = player.createStream({ format: PROBE_FORMAT });
  const problem = await new Promise((resolve) => {
    // The stream itself would fail only after the player's `deviceTimeoutMs`.
    player.on('device', (status) => isFailing(status) && resolve(status.problem));
    finished(stream.end(Buffer.alloc(2))).then(resolve, resolve);
  });
  stream.destroy();
  return findings((await player.status()).device, problem);
}
