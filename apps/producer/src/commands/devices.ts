import { type Arguments, asUsage, columns, print } from '@wavepipe/cli';
import { codeOf, type DeviceInfo, printable } from '@wavepipe/core';
import { type BackendName, listDevices, resolveOutput } from '@wavepipe/player';
import { type Command, NAME_FLAG, withPlayer } from './command.js';

/**
 * Asks the running player if there is one, since a device that it holds may be hidden from other
 * processes.
 */
async function findDevices(args: Arguments): Promise<DeviceInfo[]> {
  const backend = args.text('backend') as BackendName | undefined;
  const isInput = args.has('inputs');
  if (backend) asUsage(() => resolveOutput({ backend, device: '' }));
  try {
    if (!backend)
      return await withPlayer(args, (player) => (isInput ? player.inputs() : player.devices()));
  } catch (error) {
    if (codeOf(error) !== 'NO_PLAYER') throw error;
  }
  return listDevices(backend, isInput ? 'input' : 'output');
}

export const devices: Command = {
  usage: 'wavepipe devices [FLAGS]',
  summary: 'List the outputs, or the inputs. The default has a star.',
  flags: {
    inputs: { help: 'List the inputs' },
    json: { help: 'Print JSON' },
    backend: { value: 'NAME', help: "List this back end's devices, not the player's" },
    ...NAME_FLAG,
  },
  examples: ['wavepipe devices', 'wavepipe devices --inputs --json'],

  async run(args) {
    args.expect(0, 0, this.usage);
    const found = await findDevices(args);
    if (args.has('json')) return print(JSON.stringify(found, null, 2));
    if (found.length === 0) {
      const kind = args.has('inputs') ? 'input' : 'device';
      return print(`No audio ${kind} was found. "wavepipe doctor" may say why.`);
    }
    const rows = found.map(
      ({ isDefault, name, hostApi, maxChannels, defaultRate }) =>
        [
          `${isDefault ? '*' : ' '} ${printable(name)}`,
          `${printable(hostApi)}, up to ${maxChannels} channels, ${defaultRate} Hz`,
        ] as const,
    );
    await print(columns(rows));
  },
};

export const device: Command = {
  usage: 'wavepipe device NAME [FLAGS]',
  summary: 'Move playback to another output.',
  flags: NAME_FLAG,
  examples: ['wavepipe device usb', 'wavepipe device default'],

  run(args) {
    const [name] = args.expect(1, 1, this.usage);
    return withPlayer(args, (player) => player.setDevice(name));
  },
};
