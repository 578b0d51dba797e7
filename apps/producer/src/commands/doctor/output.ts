// The output is opened, since being listed does not show that it plays, or through what.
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
  return [['note', 'Server', `For a true position, ${advice}.`]];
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

/** Opening a file would make it, and fix its format. */
const mayOpen = (backend?: string) => backend !== 'file';

/** What a player would find, if one were started here. */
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

/** A player whose device is closed is given a frame of silence, to make it open that. */
export async function checkOutputOf(player: Player, device: DeviceStatus): Promise<Finding[]> {
  if (device.state !== 'closed' || !mayOpen(device.backend))
    return findings(device, device.problem);
  const stream = player.createStream({ format: PROBE_FORMAT });
  const problem = await finished(stream.end(Buffer.alloc(2))).catch((error: unknown) => error);
  return findings((await player.status()).device, problem);
}
