// Tests the default input by recording until a sample is not zero. The audio is not kept.
import { type DeviceInfo, messageOf } from '@wavepipe/core';
import { WaveIn } from '@wavepipe/player';
import type { Player } from '@wavepipe/transport';
import { type Finding, PROBE_FORMAT as format } from './finding.js';

const BLOCK_BYTES = 4800;
/** One second of audio. Even a quiet room gives some noise in that time. */
const LISTEN_BYTES = 2 * format.rate;
const TIMEOUT_MS = 4000;

/** Hands each block that it records to `onBlock`, until `signal` is aborted. */
type Listen = (onBlock: (bytes: Uint8Array) => void, signal: AbortSignal) => Promise<void>;

async function hear(listen: Listen): Promise<'sound' | 'zeros' | 'nothing'> {
  const enough = new AbortController();
  const timer = setTimeout(() => enough.abort('nothing'), TIMEOUT_MS);
  let heardBytes = 0;
  try {
    await listen((bytes) => {
      if (bytes.some(Boolean)) enough.abort('sound');
      else if ((heardBytes += bytes.length) >= LISTEN_BYTES) enough.abort('zeros');
    }, enough.signal);
  } catch (error) {
    if (!enough.signal.aborted) throw error;
  } finally {
    clearTimeout(timer);
  }
  return enough.signal.reason ?? 'nothing';
}

/** A machine with no microphone can still play, so no finding here is a failure. */
async function check(list: () => Promise<DeviceInfo[]>, listen: Listen): Promise<Finding> {
  try {
    const inputs = await list();
    const name = (inputs.find(({ isDefault }) => isDefault) ?? inputs[0])?.name;
    if (name === undefined) return ['note', 'Input', 'none was found. To record, plug one in.'];
    const heard = await hear(listen);
    if (heard === 'sound') return ['ok', 'Input', name];
    const advice =
      heard === 'zeros'
        ? 'gives only zeros. Unmute it, and check that this program may use the microphone.'
        : 'gives no audio. Check that no other program holds it.';
    return ['note', 'Input', `${name} ${advice}`];
  } catch (error) {
    return ['note', 'Input', messageOf(error)];
  }
}

export function checkInputOf(player: Player): Promise<Finding> {
  return check(
    () => player.inputs(),
    async (onBlock, signal) => {
      for await (const chunk of player.record({ format, signal })) onBlock(chunk);
    },
  );
}

export function checkInputHere(): Promise<Finding> {
  return check(WaveIn.devices, async (onBlock, signal) => {
    const input = await WaveIn.open({
      format,
      onData: ({ data, recorded }) => onBlock(data.subarray(0, recorded)),
    });
    try {
      await new Promise((resolve, reject) => {
        if (signal.aborted) resolve(undefined);
        signal.addEventListener('abort', resolve);
        input.on('error', reject);
        for (let bytes = 0; bytes < LISTEN_BYTES; bytes += BLOCK_BYTES)
          input.addBuffer(input.prepare(BLOCK_BYTES));
        input.start();
      });
    } finally {
      await input.close();
    }
  });
}
