import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { countingSignal } from '../rig/tape.mjs';
import { contractSuite } from '../suites/contract-suite.js';
import { describeWith } from '../support/needs.js';
import { ROOT, script, until, WAVEPIPE } from '../support/processes.js';
import { RAW_STEREO, Room, ROOMY, whole } from '../support/room.js';

function inRoom(room, options, frames = () => room.audible) {
  const program = [process.execPath, '--expose-gc', `${ROOT}/tests/programs/contract.mjs`];
  const play = (name) =>
    room.run([...program, name, JSON.stringify({ latencyMs: 200, ...options })], { cwd: room.dir });
  return { room, play, frames };
}

describeWith(['the software card'], 'portaudio', () => {
  contractSuite(() => inRoom(new Room(), { backend: 'portaudio' }));

  test('a device is chosen by a part of its name', async () => {
    const room = new Room();
    room.write(
      'asound.conf',
      `${readFileSync(room.path('asound.conf'))}pcm.KitchenSpeaker { type dac }\n`,
    );
    await room.startPlayer('--device', 'kitchen');
    await room.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], { input: countingSignal(100) });
    expect((await (await room.connect()).status()).device).toMatchObject({
      name: 'KitchenSpeaker',
      backend: 'portaudio',
    });
    expect(room.judge()).toEqual(whole(100));
  });

  test('the noise of probing is there only when it is asked for', async () => {
    const room = new Room();
    expect((await room.wavepipe('devices')).stderr).toBe('');
    expect(
      (await room.run([...WAVEPIPE, 'devices'], { env: { WAVEPIPE_DEBUG: '1' } })).stderr,
    ).toMatch(/jack|alsa/i);
  });

  test('a library that does not load is named, with what to install', async () => {
    const room = new Room({ env: { WAVEPIPE_PORTAUDIO: '/nowhere/libportaudio.so' } });
    const { stdout } = await room.succeed(
      script(`
      import { WaveOut } from 'wavepipe/player';
      await WaveOut.open({ format: { rate: 8000, channels: 1, encoding: 'u8' } }).catch((e) => console.log(e.code, e.message));
    `),
    );
    expect(stdout).toMatch(
      /^MMSYSERR_NODRIVER .*\/nowhere\/libportaudio.so.*apt install libportaudio2/,
    );
  });
});

describeWith(['the software card', 'naudiodon'], 'naudiodon', () => {
  contractSuite(() => inRoom(new Room(), { backend: 'naudiodon', cyclesPerOpen: 50 }));

  test("its chatter stays out of the commands' output", async () => {
    const room = new Room();
    const player = await room.startPlayer('--backend', 'naudiodon');
    await room.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], { input: countingSignal(240) });
    await room.succeed([...WAVEPIPE, 'quit']);
    expect(await player.done).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringMatching(/^wavepiped .*\n$/),
    });
    expect(room.judge()).toMatchObject({ heard: 240, wrong: 0 });
  });

  test('the PortAudio that it ships plays through koffi', async () => {
    const room = new Room({
      env: { WAVEPIPE_PORTAUDIO: `${ROOT}/node_modules/naudiodon/portaudio/bin/libportaudio.so.2` },
    });
    await room.startPlayer(...ROOMY);
    await room.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], { input: countingSignal(24_000) });
    expect(room.judge()).toEqual(whole(24_000));
  });
});

describeWith(['the software card', 'PulseAudio'], "portaudio through ALSA's pulse plug-in", () => {
  test('every frame reaches the card behind a real PulseAudio', async () => {
    const desktop = await Room.open({ setup: 'pulseaudio' });
    const player = await desktop.startPlayer('--backend', 'portaudio', ...ROOMY);
    await desktop.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], { input: countingSignal(48_624) });
    await desktop.succeed([...WAVEPIPE, 'quit']);
    expect(await player.done).toMatchObject({ code: 0, stderr: '' });
    await until(() => desktop.audible.at(-1)?.left === 18_624 && desktop.audible.length > 30_000);
    expect(desktop.judge()).toMatchObject({ heard: 48_624, wrong: 0 });
  });
});

describe('file', () => {
  contractSuite(
    () => {
      const room = new Room({ card: false });
      const frames = () => {
        const file = readFileSync(room.path('out.wav'));
        expect(file.readUInt32LE(40)).toBe(file.length - 44);
        return Array.from({ length: (file.length - 44) / 4 }, (_, i) => ({
          left: file.readInt16LE(44 + i * 4),
        })).filter(({ left }) => left);
      };
      return inRoom(room, { device: 'file:out.wav' }, frames);
    },
    { hasTimes: false },
  );
});

describe('null', () => {
  contractSuite(() => inRoom(new Room({ card: false }), { device: 'null' }), { hasSpeaker: false });
});
