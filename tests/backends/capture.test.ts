// Every back end's input, on the rig's microphone. windows.test.ts holds winmm to the same.
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { countingVoice } from '../rig/room.mjs';
import { SETUPS } from '../rig/rig.mjs';
import { captureSuite } from '../suites/capture-suite.js';
import { judgeCapture } from '../support/capture-verdicts.mjs';
import { MONO } from '../support/echo.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { ROOT } from '../support/processes.js';
import { Room, wav } from '../support/room.js';

const listen = (room, scene, options = {}) =>
  room.run([
    process.execPath,
    `${ROOT}/tests/programs/capture.mjs`,
    'openPlayer',
    JSON.stringify(options),
    scene,
  ]);

/** PipeWire dates a frame only to its cycle. */
const ERRORS_MS = { ideal: 3, stepping: 3, pulseaudio: 5, pipewire: 22, 'pipewire-1.4': 22 };

for (const [setup, errorMs] of Object.entries(ERRORS_MS)) {
  describeWith(needsOf(setup), SETUPS[setup].title, () => {
    async function setUp() {
      const room = await Room.open({ setup, mic: true });
      return { room, listen: (scene) => listen(room, scene) };
    }
    captureSuite(setUp, { errorMs });
  });
}

test.each(['whole', 'blocked', 'headers'])('a file is heard bit for bit: %s', async (scene) => {
  const room = new Room({ card: false });
  const file = room.write('in.wav', wav(MONO, Buffer.from(countingVoice(480_000).buffer)));
  const heard = judgeCapture(
    (await listen(room, scene, { device: 'null', input: `file:${file}` })).stdout,
  );
  expect(heard).toMatchObject({ breaks: [], lost: [] });
  expect(heard.samples[0]).toBe(1);
  expect(heard.samples.length).toBeGreaterThanOrEqual(48_000);
});

test('the null input gives zeros in real time, and says that it is silent', async () => {
  const room = new Room({ card: false });
  const { stdout } = await listen(room, 'whole', { device: 'null', input: 'null', seconds: 1.2 });
  const { samples, isSilent, firstMs, stopMs } = judgeCapture(stdout);
  expect({ values: [...new Set(samples)], isSilent }).toEqual({ values: [0], isSilent: true });
  expect(samples.length / 48).toBeCloseTo(stopMs - firstMs, -1);
});

describeWith(['the software card'], 'with an output and no input', () => {
  test('the list of inputs says which is missing', async () => {
    const { stdout } = await new Room().wavepipe('devices', '--inputs');
    expect(stdout).toMatch(/^No audio input was found/);
  });
});

describeWith(['the software card', 'naudiodon'], "naudiodon's back end", () => {
  test('refuses to record, and names those that can', async () => {
    const room = new Room({ mic: true });
    await room.startPlayer('--backend', 'naudiodon');
    const [error] = await once((await room.connect()).record({ format: MONO }), 'error');
    expect(error).toMatchObject({
      code: 'NO_BACKEND',
      message: expect.stringContaining('portaudio, pulse or winmm'),
    });
  });
});
