// Windows Node under Wine, playing through winmm to the software card. Wine is not Windows.
import { beforeAll, describe, expect, test } from 'vitest';
import { wavHeader } from 'wavepipe/pcm';
import { countingSignal } from './rig/tape.mjs';
import { contractSuite } from './support/contract-suite.js';
import { hearingSuite } from './support/hearing-suite.js';
import { describeWith } from './support/needs.js';
import { until } from './support/processes.js';
import { promiseSuite } from './support/promise-suite.js';
import { Room, STEREO } from './support/room.js';
import { startWine, windowsNode } from './support/wine.js';

describeWith(['the software card', 'Wine', 'the slow checks'], 'winmm under Wine', () => {
  beforeAll(startWine);

  function setUp() {
    const room = new Room();
    const options = JSON.stringify({ latencyMs: 300, cyclesPerOpen: 10 });
    const play = (name) =>
      windowsNode(room, '--expose-gc', 'tests/support/contract.mjs', name, options).done;
    const act = (...args) =>
      windowsNode(room, 'tests/support/promises.mjs', 'openPlayer', ...args).done;
    return { room, play, act, frames: () => room.audible };
  }

  contractSuite(setUp);
  promiseSuite(setUp, { latencyMs: 300 });

  // Wine's WASAPI keeps back a little more than it states, so no time is judged.
  describe('and WASAPI, through the PortAudio that the package carries', () => {
    function onWasapi() {
      const { room, act } = setUp();
      room.env.WAVEPIPE_BACKEND = 'portaudio';
      return { room, act };
    }
    promiseSuite(onWasapi, { latencyMs: 300, hasTrueClock: false });
  });

  test("doctor finds an ffmpeg that is one of npm's shims", async () => {
    const room = new Room();
    room.env.WINEPATH = `Z:${room.dir}`;
    room.write('ffmpeg.cmd', '@ECHO off\r\n"%_prog%"  "%dp0%\\cli.cjs" %*\r\n');
    room.write('cli.cjs', 'console.log(`ffmpeg version 9${process.argv[2]}`);');
    const { stdout } = await windowsNode(room, 'dist/wavepipe.cjs', 'doctor').done;
    expect(stdout).toMatch(/ok +ffmpeg +9-version/);
  });
  // Wine's own offsets are not tuned to.
  hearingSuite(
    () => {
      const room = new Room({ mic: true });
      const program = ['tests/support/listening.mjs', 'openPlayer', '{}'];
      return { room, listen: (scene) => windowsNode(room, ...program, scene).done };
    },
    { errorMs: 100 },
  );

  test('winmm is the default, and names its devices', async () => {
    const { stdout } = await setUp().play('devices');
    expect(JSON.parse(stdout)).toMatchObject([
      { backend: 'winmm', isDefault: true, name: expect.stringMatching(/^[ -~]{3,31}$/) },
    ]);
  });

  test('wavepipe and wavepiped talk over a named pipe', async () => {
    const room = new Room();
    const wavepipe = (...args) => windowsNode(room, 'dist/wavepipe.cjs', ...args).done;
    const player = windowsNode(room, 'dist/wavepiped.js', '--latency', '300');
    await until(() => player.output().stdout + player.output().stderr);
    const file = room.write('a.wav', Buffer.concat([wavHeader(STEREO), countingSignal(48_624)]));
    expect(await wavepipe('play', '--no-spawn', `Z:${file}`)).toEqual({
      code: 0,
      stdout: '',
      stderr: '',
    });
    expect(JSON.parse((await wavepipe('status', '--json')).stdout)).toMatchObject({
      socket: expect.stringMatching(/^\\\\\.\\pipe\\wavepipe-/),
      device: { backend: 'winmm' },
    });
    await wavepipe('quit');
    expect(await player.done).toMatchObject({ code: 0, stderr: '' });
    expect(room.judge()).toMatchObject({ heard: 48_624, wrong: 0 });
  });
});
