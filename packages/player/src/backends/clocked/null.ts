import type { Backend } from '../backend.js';
import { ClockedDevice } from './clocked-device.js';
import { ClockedInput } from './clocked-input.js';

/** Plays to nowhere, and records silence, in real time. */
export const nullBackend: Backend = {
  name: 'null',
  defaultLatencyMs: 40,

  list: () => [
    {
      name: 'null',
      backend: 'null',
      hostApi: 'none',
      isDefault: true,
      maxChannels: 32,
      defaultRate: 48000,
    },
  ],

  openInput: ({ channels }) =>
    new ClockedInput({
      name: 'null',
      format: { rate: 48000, channels, encoding: 'f32le' },
      read: (bytes, length) => void bytes.fill(0, 0, length),
    }),

  open({ rates, channels, latencyMs }) {
    const format = { rate: rates[0] ?? 48000, channels, encoding: 'f32le' } as const;
    return new ClockedDevice(
      { name: 'null', format, tailMs: 0, omitsPadding: true, write: (_, length) => length },
      latencyMs,
    );
  },
};
