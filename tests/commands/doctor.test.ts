// What `wavepipe doctor` finds on each kind of machine, with a player running and with none.
import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { countingVoice } from '../rig/room.mjs';
import { now } from '../rig/tape.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { Room } from '../support/room.js';

describe.each([
  ['with no player', false],
  ['through a running player', true],
])('%s', (_, isRunning) => {
  async function examine(options, prepare = () => {}) {
    const room = await Room.open(options);
    prepare(room);
    if (isRunning) await room.startPlayer();
    const { code, stdout, stderr } = await room.wavepipe('doctor');
    expect([stderr, room.audible]).toEqual(['', []]);
    return { room, code, stdout };
  }

  describeWith(['the software card'], 'on a card', () => {
    test('it says what the position goes by, and hears the microphone', async () => {
      const talk = (room) => room.speak(countingVoice(30 * 48000), now());
      const { code, stdout } = await examine({ mic: true }, talk);
      expect(stdout).toMatch(/Position +the device's own count.*\n.*Device +\w+, 48000 Hz/);
      expect([code, stdout]).toEqual([0, expect.stringMatching(/ok +Input +\w+\n/)]);
    });

    test('a muted microphone is a note', async () => {
      const { code, stdout } = await examine({ mic: true });
      expect([code, stdout]).toEqual([0, expect.stringMatching(/note +Input .*only zeros/)]);
    });

    test('on CoreAudio it claims no more than the system knows; no input is a note', async () => {
      const { code, stdout } = await examine({ setup: 'macos' });
      expect(stdout).toMatch(/Position .*the latency that the system reports/);
      expect([code, stdout]).toEqual([0, expect.stringMatching(/note +Input +none was found/)]);
    });

    test('a device that is not there fails, with the names of those that are', async () => {
      const { code, stdout } = await examine({ env: { WAVEPIPE_DEVICE: 'attic' } });
      expect([code, stdout]).toEqual([
        1,
        expect.stringMatching(/FAIL +Device .*"attic".*"default"/),
      ]);
    });

    test('a file is not opened', async () => {
      const { room, code } = await examine({}, ({ env, dir }) => {
        env.WAVEPIPE_DEVICE = `file:${dir}/out.wav`;
      });
      expect([code, existsSync(room.path('out.wav'))]).toEqual([0, false]);
    });
  });

  describeWith(needsOf('pulseaudio'), 'on a desktop', () => {
    test("it says how to do better than ALSA's plug-in", async () => {
      const { stdout } = await examine({
        setup: 'pulseaudio',
        env: { WAVEPIPE_BACKEND: 'portaudio' },
      });
      expect(stdout).toMatch(/Position +ALSA's plug-in.*\nnote +Server .*back end "pulse"/);
    });
  });
});
