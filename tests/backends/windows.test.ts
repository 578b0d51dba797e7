// Windows Node under Wine, playing through winmm to the software card. Wine is not Windows.
import { beforeAll, describe, expect, test } from 'vitest';
import { wavHeader } from 'wavepipe/pcm';
import { countingSignal } from '../rig/tape.mjs';
import { contractSuite } from '../suites/contract-suite.js';
import { captureSuite } from '../suites/capture-suite.js';
import { deviceSuite } from '../suites/device-suite.js';
import { describeWith } from '../support/needs.js';
import { until } from '../support/processes.js';
import { playbackSuite } from '../suites/playback-suite.js';
import { Room, STEREO } from '../support/room.js';
import { startWine, windowsNode } from '../support/wine.js';

describeWith(['the software card', 'Wine', 'the slow checks'], 'winmm under Wine', () => {
  beforeAll(startWine);

  function setUp() {
    const room = new Room();
    const options = JSON.stringify({ latencyMs: 300, cyclesPerOpen: 10 });
    const play = (name) =>
      windowsNode(room, '--expose-gc', 'tests/programs/contract.mjs', name, options).done;
    const act = (...args) =>
      windowsNode(room, 'tests/programs/playback.mjs', 'openPlayer', ...args).done;
    return { room, play, act, frames: () => room.audible };
  }

  contractSuite(setUp);
  // The back end allows 20 ms for Windows' mixer, and counts in steps of 20 ms.
  playbackSuite(setUp, { latencyMs: 300, maxMedianLateMs: 45 });

  deviceSuite(
    (options) => {
      const room = new Room(options);
      const act = (scene, settings) =>
        windowsNode(room, 'tests/programs/devices.mjs', scene, JSON.stringify(settings)).done;
      return { room, act };
    },
    // While one device opens, Wine's own winmm feeds no other.
    { latencyMs: 300, hasSlowCard: false },
  );

  // Wine's WASAPI keeps back a little more than it states, so no time is judged.
  describe('and WASAPI, through the PortAudio that the package carries', () => {
    function onWasapi() {
      const { room, act } = setUp();
      room.env.WAVEPIPE_BACKEND = 'portaudio';
      return { room, act };
    }
    playbackSuite(onWasapi, { latencyMs: 300, hasTrueClock: false });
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
  captureSuite(
    () => {
      const room = new Room({ mic: true });
      const program = ['tests/programs/capture.mjs', 'openPlayer', '{}'];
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

  test('play starts a player through cmd, which is no child of the producer', async () => {
    const room = new Room();
    const name = 'a "b" & %PATH% ^c';
    const program = `
      const { connect, play } = await import('wavepipe');
      const player = await connect({ name: process.argv[1] });
      const { frames } = await play(new Int16Array(960).fill(9), { player, format: ${JSON.stringify(STEREO)} });
      const { pid, socket } = await player.status();
      console.log(JSON.stringify({ frames, socket, isChild: children.includes(pid) }));
      await player.quit();`;
    const watch = `const children = [];
      (await import('node:diagnostics_channel')).subscribe('child_process', ({ process: child }) =>
        child.on('spawn', () => children.push(child.pid)));`;
    const { stdout } = await windowsNode(room, '--input-type=module', '-e', watch + program, name)
      .done;
    expect(JSON.parse(stdout)).toEqual({
      frames: 480,
      socket: expect.stringContaining(name),
      isChild: false,
    });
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
