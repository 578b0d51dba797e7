// The rig's own card, where it must behave as hardware does for the benchmark's peers.
import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { script } from '../support/processes.js';
import { Room } from '../support/room.js';

describeWith(['the software card'], 'the card', () => {
  test('can be started before the first write if it is told never to stop', async () => {
    const room = new Room();
    const program = script(`
      import { setTimeout as delay } from 'node:timers/promises';
      import koffi from 'koffi';
      const alsa = koffi.load('libasound.so.2');
      const [opened, params] = [[null], Buffer.alloc(4096)];
      alsa.func('int snd_pcm_open(_Out_ void **, const char *, int, int)')(opened, 'default', 0, 0);
      const call = (name, types, ...args) =>
        alsa.func('snd_pcm_' + name, 'int', ['void *', ...types])(opened[0], ...args);
      const [S16_LE, INTERLEAVED] = [2, 3];
      call('set_params', Array(6).fill('int'), S16_LE, INTERLEAVED, 2, 48000, 0, 100000);
      call('sw_params_current', ['void *'], params);
      call('sw_params_set_stop_threshold', ['void *', 'long'], params, 2 ** 30);
      call('sw_params', ['void *'], params);
      call('start', []);
      await delay(5);
      call('writei', ['void *', 'long'], new Int16Array(960).fill(1000), 480);
      call('drain', []);
      call('close', []);`);
    await room.succeed(program);
    expect(room.audible.map(({ left }) => left)).toEqual(Array(480).fill(1000));
  });
});
