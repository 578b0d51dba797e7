// An output for each sound, and each client's own PULSE_SINK and PULSE_SOURCE.
import { chmodSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { openPlayer, play } from 'wavepipe';
import { countingSignal } from '../rig/tape.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { file, numbered, SECOND, stretches } from '../support/numbered.js';
import { scratch, until, WAVEPIPE } from '../support/processes.js';
import { Room, ROOMY, STEREO, wav, whole } from '../support/room.js';

describeWith(['the software card'], 'a sound with a device of its own', () => {
  async function setUp(...flags) {
    const room = new Room();
    await room.startPlayer(...ROOMY, ...flags);
    return { room, player: await room.connect(), out: room.path('out.wav') };
  }

  test("plays there alone, with that output's own queues and ducking", async () => {
    const { room, player, out } = await setUp();
    const [slow, device] = [new PassThrough(), `file:${out}`];
    const own = play(slow, { player, queue: 'q' });
    await play(file(2, 4800), { player, queue: 'q', device });
    slow.end(file(1, SECOND));
    await until(() => own.position.ms > 0);
    await Promise.all([own, play(file(3, 4800), { player, duck: 0, device })]);
    expect(stretches(room)).toEqual([[1, 0, SECOND]]);
    expect(readFileSync(out)).toEqual(
      wav(STEREO, Buffer.concat([numbered(2, 4800), numbered(3, 4800)])),
    );
  });

  test('is shown in status, and a relative path is that of the command', async () => {
    const { room, player, out } = await setUp();
    const command = room.start([...WAVEPIPE, 'play', '--device', 'file:out.wav'], {
      cwd: room.dir,
      input: null,
    });
    command.stdin.write(file(1, 480).subarray(0, 1000));
    await until(async () => (await player.status()).streams[0]?.state === 'starved');
    expect((await player.status()).streams[0].device).toContain(out);
    expect((await room.wavepipe('status')).stdout).toMatch(/DEVICE\n.*out\.wav/);
    command.stdin.end(file(1, 480).subarray(1000));
    expect([(await command.done).code, readFileSync(out)]).toEqual([0, file(1, 480)]);
  });

  test('fails alone if that device does', async () => {
    const { room, player } = await setUp();
    const own = play(file(1, SECOND), { player });
    for (const device of ['no such card', `file:${room.path('none/out.wav')}`])
      await expect(play(file(2, 480), { player, device })).rejects.toMatchObject({
        code: 'NO_DEVICE',
      });
    await own;
    expect(stretches(room)).toEqual([[1, 0, SECOND]]);
  });

  test("shares the player's output if it names that", async () => {
    const { room, player } = await setUp();
    const first = play(file(1, SECOND), { player, queue: 'q' });
    await until(() => first.position.ms > 0);
    const { name } = (await player.status()).device;
    await Promise.all([first, play(file(2, 480), { player, queue: 'q', device: name })]);
    expect(stretches(room)).toEqual([
      [1, 0, SECOND],
      [2, 0, 480],
    ]);
  });

  test('needs the rights of setDevice for a file', async () => {
    const { room, player, out } = await setUp();
    chmodSync(room.socket, 0o666);
    await play(file(1, 480), { player, device: `file:${out}` });
    expect(readFileSync(out)).toEqual(file(1, 480));
    const barred = await setUp('--no-record');
    await expect(
      play(file(1, 480), { player: barred.player, device: `file:${barred.out}` }),
    ).rejects.toMatchObject({ code: 'SOCKET_ACCESS' });
  });
});

test('outputs in use count against maxOutputs, and unused ones do not', async () => {
  const dir = scratch();
  await using player = await openPlayer({ device: 'null', limits: { maxOutputs: 3 } });
  const start = (source, i) => play(source, { player, device: `file:${dir}/${i}.wav` });
  const open = [0, 1].map((i) => start(new PassThrough(), i));
  await expect(start(file(1, 48), 2)).rejects.toThrow('maxOutputs (3)');
  await open[0].stop();
  for (let i = 2; i < 6; i++) await start(file(i, 48), i);
  expect(readFileSync(`${dir}/5.wav`)).toEqual(file(5, 48));
  await expect(play(file(1, 48), { player, device: 7 })).rejects.toMatchObject({
    code: 'BAD_OPTION',
  });
});

test('a burst of sounds on different devices fails only those past a limit', async () => {
  const dir = scratch();
  await using player = await openPlayer({ device: 'null' });
  const music = play(file(1, 4800), { player, loop: true });
  const outcomes = await Promise.allSettled(
    Array.from({ length: 300 }, (_, i) =>
      play(file(2, 48), { player, device: `file:${dir}/${i}.wav` }),
    ),
  );
  expect(outcomes.map(({ value, reason }) => value?.frames ?? reason.code)).toEqual([
    ...Array(7).fill(48),
    ...Array(293).fill('LIMIT_EXCEEDED'),
  ]);
  await music.stop();
  expect((await music).stopped).toBe(true);
});

describe("a sound's file", () => {
  test.each(['gone', 'another file'])(
    'is started afresh if it was renamed, and its path is %s',
    async (kind) => {
      const dir = scratch();
      await using player = await openPlayer({ device: 'null' });
      const options = { player, device: `file:${dir}/out.wav` };
      await play(file(1, 480), options);
      renameSync(`${dir}/out.wav`, `${dir}/first.wav`);
      if (kind !== 'gone') writeFileSync(`${dir}/out.wav`, '');
      await play(file(2, 480), options);
      expect(readFileSync(`${dir}/first.wav`)).toEqual(file(1, 480));
      expect(readFileSync(`${dir}/out.wav`)).toEqual(file(2, 480));
    },
  );

  test('is never written by two outputs after setDevice', async () => {
    const out = `${scratch()}/out.wav`;
    await using player = await openPlayer({ device: 'null' });
    const [slow, device] = [new PassThrough(), `file:${out}`];
    const sound = play(slow, { player, device });
    await expect(player.setDevice(device)).rejects.toMatchObject({ code: 'DEVICE_BUSY' });
    slow.end(file(1, 4800));
    await sound;
    await player.setDevice(device);
    await play(file(2, 480), { player });
    await player.setDevice('null');
    await play(file(3, 480), { player, device });
    expect(readFileSync(out)).toEqual(file(3, 480));
  });
});

describeWith(['the software card'], 'with no sound server', () => {
  test('PULSE_SINK has no effect, even on the first sound of a new player', async () => {
    const room = new Room();
    const env = { PULSE_SINK: 'headphones' };
    await room.succeed([...WAVEPIPE, 'play'], { env, input: wav(STEREO, countingSignal(480)) });
    expect(room.judge()).toEqual(whole(480));
  });
});

describe.each(['pulseaudio', 'pipewire'])('behind %s', (setup) =>
  describeWith(needsOf(setup), 'the variables of libpulse', () => {
    test('apply to the client that has them, and not to the player that it starts', async () => {
      const room = await Room.open({ setup, mic: true });
      room.pactl('load-module', 'module-null-sink', 'sink_name=other', 'rate=48000');
      room.pactl('set-default-sink', 'card');
      const env = { PULSE_SINK: 'other', PULSE_SOURCE: 'other.monitor' };
      const recorder = room.start(
        [...WAVEPIPE, 'record', '-', '--rate=48000', '--channels=2', '--encoding=s16le'],
        { env },
      );
      await until(() => recorder.output().bytes.length > 0);

      await room.succeed([...WAVEPIPE, 'play'], { env, input: file(1, 4800) });
      await room.succeed([...WAVEPIPE, 'play'], { input: file(2, 4800) });
      await until(() => recorder.output().bytes.includes(numbered(1, 480, 2400)));
      const tags = await until(
        () => room.audible.length > 0 && room.audible.map(({ right }) => right),
      );
      expect(new Set(tags)).toEqual(new Set([2000]));

      const plain = room.start([...WAVEPIPE, 'record', '-']);
      await until(() => plain.output().bytes.length > 1000);
      const { recordings } = await (await room.connect()).status();
      expect(recordings.map(({ device }) => /monitor/i.test(device))).toEqual([true, false]);
    });
  }),
);
