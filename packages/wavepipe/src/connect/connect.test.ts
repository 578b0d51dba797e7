// A model of Windows' rule that an ordinary program cannot open an elevated process's pipe. It is not Windows.
import { WavepipeError } from '@wavepipe/core';
import { expect, test, vi } from 'vitest';
import { connect } from './connect.js';

const pipes = vi.hoisted(() => new Map());

vi.mock('@wavepipe/transport', async (original) => ({
  ...(await original()),
  resolveAddress: (name) => ({ kind: 'pipe', path: name, fullName: name }),
  async dial(name) {
    const cause = Object.assign(new Error(), { code: 'EPERM' });
    if (pipes.get(name) === 'elevated') throw new WavepipeError('SOCKET_ACCESS', '', { cause });
    if (!pipes.has(name)) throw new WavepipeError('SERVER_NOT_FOUND', '');
    return { name, origin: { release: '9' } };
  },
}));
vi.mock('./launch.js', () => ({ launchPlayer: async (name) => void pipes.set(name, 'ordinary') }));

test('ordinary programs get one player beside an elevated one, and keep it when that has gone', async () => {
  pipes.set('pipe', 'elevated');
  const { name } = await connect({ name: 'pipe' });
  pipes.delete('pipe');
  expect([(await connect({ name: 'pipe' })).name, [...pipes.keys()]]).toEqual([name, [name]]);
});
