// Devices that come, go and hang, under the real back ends.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, existsSync, openSync, readFileSync, readSync } from 'node:fs';
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { countingSignal } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { ROOT, script, until, WAVEPIPE } from '../support/processes.js';
import { RAW_STEREO, Room, ROOMY, STEREO, whole } from '../support/room.js';
import { perform } from '../support/scenes.js';

async function setUp(room, ...flags) {
  const daemon = await room.startPlayer(...flags);
  const player = await room.connect();
  const states = [];
  player.on('device', ({ state }) => states.push(state));
  return { daemon, player, states, stream: player.createStream({ format: STEREO }) };
}

/** The frames of a counting signal that never came out, and those that came out twice. */
function tally(lefts, frames) {
  let [lap, last] = [0, 0];
  const seen = new Set();
  for (const left of lefts) {
    if (left < last - 15_000) lap++;
    if (left > last + 15_000) lap--;
    seen.add(lap * 30_000 + (last = left));
  }
  return { lost: frames - seen.size, repeated: lefts.length - seen.size };
}

function roomThatHangsIn(name) {
  const room = new Room();
  const library = (room.env.WAVEPIPE_PORTAUDIO = room.path('hanging.so'));
  const source = `${ROOT}/tests/fixtures/hanging-portaudio.c`;
  execFileSync('cc', [
    '-shared',
    '-fPIC',
    `-DHANGING=${name}`,
    source,
    '-o',
    library,
    '-Wl,--no-as-needed',
    '-l:libportaudio.so.2',
  ]);
  return room;
}

describeWith(['the software card'], 'the card', () => {
  test('when unplugged raises events, and goes on from the frame last known to be heard', async () => {
    const room = new Room();
    const { daemon, player, states, stream } = await setUp(room, ...ROOMY);
    const done = finished(stream.end(countingSignal(144_000)));
    await until(() => stream.position.ms > 100);
    room.unplug();
    await until(() => states.includes('lost'));
    room.plugIn();
    await done;
    expect(states.slice(-2)).toEqual(['lost', 'open']);
    const { lost, repeated } = tally(
      room.audible.map(({ left }) => left),
      144_000,
    );
    // The card cannot say what it played after the player's last look, so that is played again.
    expect([lost, repeated < 0.4 * 48000]).toEqual([0, true]);
    await player.quit();
    expect((await daemon.done).stderr).toMatch(/^(wavepiped: .*\n)+$/);
  });

  test('when it stays away fails the streams with a code and a position', async () => {
    const room = new Room();
    const { stream } = await setUp(room, '--device-timeout', '0.5');
    const failure = finished(stream.end(countingSignal(480_000))).catch((error) => error);
    await until(() => stream.position.ms > 100);
    room.unplug();
    const { code, position } = await failure;
    expect(code).toBe('DEVICE_LOST');
    // The player's last look at the card can be up to one buffer of 250 ms before it was unplugged.
    const unreportedMs = (room.audible.length - position.frames) / 48;
    expect(unreportedMs).toBeGreaterThan(-2);
    expect(unreportedMs).toBeLessThan(250);
    expect(position.ms).toBeGreaterThan(50);
  });

  test('can be left for another output while playing', async () => {
    const room = new Room();
    const { player, stream } = await setUp(room, ...ROOMY);
    const done = finished(stream.end(countingSignal(144_000)));
    await until(() => stream.position.ms > 100);
    await player.setDevice(`file:${room.path('rest.raw')}`);
    await done;
    const rest = new Int16Array(Uint8Array.from(readFileSync(room.path('rest.raw'))).buffer);
    const lefts = [
      ...room.audible.map(({ left }) => left),
      ...rest.filter((left, i) => left && i % 2 === 0),
    ];
    const { lost, repeated } = tally(lefts, 144_000);
    expect([rest.length > 0, lost, repeated <= 96]).toEqual([true, 0, true]);
  });

  test('when it underruns gets a larger buffer, which status shows', async () => {
    const room = new Room();
    const { daemon, player, stream } = await setUp(room, '--latency', '120');
    const done = finished(stream.end(countingSignal(144_000)));
    await until(() => stream.position.ms > 100);
    await room.succeed([
      'sh',
      '-c',
      `kill -STOP ${daemon.pid}; sleep 0.3; kill -CONT ${daemon.pid}`,
    ]);
    await done;
    const { device } = await player.status();
    expect([device.underruns > 0, device.latencyMs >= 240]).toEqual([true, true]);
    expect(
      tally(
        room.audible.map(({ left }) => left),
        144_000,
      ).lost,
    ).toBe(0);
  });

  test('is stopped after a sound and then released', async () => {
    const room = new Room();
    const { states, stream } = await setUp(room, ...ROOMY);
    await finished(stream.end(countingSignal(480)));
    await until(() => states.at(-1) === 'closed');
    const [run] = room.runs.filter(({ samples }) => samples.length > 0);
    expect([run.endedBy, run.samples.length < 96_000]).toEqual(['stop', true]);
  });

  test('keeps running between sounds with --keep-awake', async () => {
    const room = new Room();
    await room.startPlayer('--keep-awake', ...ROOMY);
    const running = () => room.runs.filter(({ samples }) => samples.length > 0);
    await until(() => running().length > 0);
    for (let i = 0; i < 2; i++)
      await room.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], { input: countingSignal(480) });
    expect([running().length, running()[0].endedBy, room.audible.length]).toEqual([1, 'exit', 960]);
  });

  test('a write that never returns gives an event and a failure, and the player still answers', async () => {
    const { player, states, stream } = await setUp(
      roomThatHangsIn('Pa_WriteStream'),
      '--device-timeout',
      '4',
    );
    await expect(finished(stream.end(countingSignal(480)))).rejects.toMatchObject({
      code: 'DEVICE_LOST',
    });
    expect(states).toContain('stalled');
    expect((await player.status()).streams).toEqual([]);
  });

  test('a close that never returns does not keep the player from ending', async () => {
    const room = roomThatHangsIn('Pa_CloseStream');
    const { daemon, stream } = await setUp(room);
    await finished(stream.end(countingSignal(480)));
    daemon.kill('SIGTERM');
    expect((await daemon.done).stderr).toContain('did not close in time');
    expect(existsSync(room.socket)).toBe(false);
  });

  test('a close that never returns in the thread pool is noticed too', async () => {
    const room = roomThatHangsIn('Pa_CloseStream');
    room.env.MIC = '1';
    const { player, stream } = await setUp(room, '--device-timeout', '0');
    const failure = finished(stream.end(countingSignal(960_000))).catch((error) => error);
    const mic = player.record({ format: STEREO }).on('error', () => {});
    await once(mic, 'data');
    mic.destroy();
    expect(await failure).toMatchObject({
      code: 'DEVICE_LOST',
      message: expect.stringContaining('has not returned'),
    });
  });

  test('a host that occupies the thread pool can still record beside a sound', async () => {
    const room = new Room({ mic: true, env: { UV_THREADPOOL_SIZE: '1' } });
    const fifo = JSON.stringify(room.path('fifo'));
    execFileSync('mkfifo', [room.path('fifo')]);
    const program = script(`
      import { open, openSync } from 'node:fs';
      import { openPlayer, play, record } from 'wavepipe';
      const player = await openPlayer({ deviceTimeoutMs: 0, latencyMs: 200 });
      const format = ${JSON.stringify(STEREO)};
      await play(Buffer.alloc(480), { player, format });
      const sound = play(Buffer.alloc(9_600_000), { player, format });
      sound.catch(() => {});
      open(${fifo}, 'r', () => {});
      const mic = await record({ player, format }).catch((error) => console.log(error.code));
      openSync(${fifo}, 'w');
      await Promise.all([mic?.stop(), sound.stop()]);
      console.log((await sound).stopped);
      await player.close();`);
    expect(await room.run(program)).toMatchObject({ code: 0, stdout: 'true\n' });
  });

  test('process.exit is clean while a device closes in the thread pool', async () => {
    const room = new Room({ mic: true, env: { DAC_SLOW_MS: '300' } });
    const program = script(`
      import { openPlayer, play, record } from 'wavepipe';
      const [player, format] = [await openPlayer(), ${JSON.stringify(STEREO)}];
      play(Buffer.alloc(960_000), { player, format });
      await (await record({ player, format })).stop();
      setTimeout(() => process.exit(7), 100);`);
    expect(await room.run(program)).toMatchObject({ code: 7, stderr: '' });
  });

  test('if the audio thread dies its streams fail, and the next one gets a new thread', async () => {
    const room = new Room();
    const code = await perform(
      room,
      'openPlayer',
      `
      const doomed = open();
      const failure = finished(doomed.end(count(480_000, -1))).catch((error) => error.code);
      await reach(doomed, 50);
      await workers[0].terminate();
      await failure;
      await finished(open().end(count(4800)));
      return failure;
    `,
    );
    expect([code, room.judge(({ right }) => right > 0)]).toEqual(['ENGINE_FAILED', whole(4800)]);
  });
});

describeWith(['Linux'], 'a FIFO', () => {
  test('whose reader stalls, leaves and comes back does not hang the player', async () => {
    const room = new Room({ card: false });
    const fifo = room.path('fifo');
    execFileSync('mkfifo', [fifo]);
    const openReader = () => openSync(fifo, constants.O_RDONLY | constants.O_NONBLOCK);
    let reader = openReader();
    const { player, states, stream } = await setUp(
      room,
      '--device',
      `file:${fifo}`,
      '--device-timeout',
      '60',
    );
    let isDone = false;
    void finished(stream.end(countingSignal(72_000))).then(() => (isDone = true));
    await until(() => states.includes('stalled'));
    closeSync(reader);
    await until(() => ['busy', 'lost'].includes(states.at(-1)));
    expect((await player.status()).streams).toHaveLength(1);

    reader = openReader();
    const samples = new Int16Array(2 ** 20);
    let bytes = 0;
    await until(() => {
      try {
        bytes += readSync(reader, samples, bytes, 65536);
      } catch (error) {
        if (error.code !== 'EAGAIN') throw error;
      }
      return (
        isDone &&
        samples.subarray(0, bytes / 2).findLast((left, i) => left && i % 2 === 0) === 12_000
      );
    });
    closeSync(reader);
    expect(states.at(-1)).toBe('open');
  });
});
