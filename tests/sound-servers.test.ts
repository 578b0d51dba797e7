// The pulse back end on a desktop: its names, and servers and sinks that come and go.
import { readFileSync } from 'node:fs';
import { finished } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { countingSignal } from './rig/tape.mjs';
import { describeWith, needsOf } from './support/needs.js';
import { until, WAVEPIPE } from './support/processes.js';
import { RAW_STEREO, Room, ROOMY, STEREO, whole } from './support/room.js';

const SECONDS = 3;
const LAST = (SECONDS * 48000) % 30_000;

function addSink(room) {
  const properties = 'sink_properties=device.description=Kitchen';
  return room.pactl('load-module', 'module-null-sink', 'sink_name=other', properties);
}

async function startSound(room, ...flags) {
  await room.startPlayer(...ROOMY, ...flags);
  const player = await room.connect();
  const stream = player.createStream({ format: STEREO });
  const done = finished(stream.end(countingSignal(SECONDS * 48000)));
  await until(() => stream.position.ms > 100);
  return { stream, done, device: async () => (await player.status()).device };
}

const endsOnTheCard = (room) => until(() => room.audible.at(-1)?.left === LAST);

for (const [setup, server] of [
  ['pulseaudio', 'PulseAudio'],
  ['pipewire', 'PipeWire'],
]) {
  describeWith(needsOf(setup), server, () => {
    test('is the default, lists the names of the desktop, and doctor says why', async () => {
      const room = await Room.open({ setup });
      addSink(room);
      await until(() => room.pactl('list', 'short', 'sinks').includes('other'));
      const { stdout } = await room.succeed([...WAVEPIPE, 'devices', '--json']);
      expect(JSON.parse(stdout)).toMatchObject([
        { alias: 'card', backend: 'pulse', hostApi: server, isDefault: true },
        { name: 'Kitchen', isDefault: false },
      ]);
      expect((await room.wavepipe('doctor')).stdout).toMatch(
        /Back end +pulse, as a sound server answers\n.*libpulse.*\n.*Position +the server's/,
      );
    });

    test('the sound is in the mixer as wavepipe, and follows the default output', async () => {
      const room = await Room.open({ setup });
      addSink(room);
      const { done, device } = await startSound(room);
      expect(room.pactl('list', 'sink-inputs')).toContain('application.name = "wavepipe"');
      room.pactl('set-default-sink', 'other');
      await until(async () => (await device()).name === 'Kitchen');
      room.pactl('set-default-sink', 'card');
      await done;
      await endsOnTheCard(room);
    });

    test('the sound goes on when its sink is removed', async () => {
      const room = await Room.open({ setup });
      const module = addSink(room);
      await until(() => room.pactl('list', 'short', 'sinks').includes('other'));
      const { done, device } = await startSound(room, '--device', 'kitch');
      expect([(await device()).name, room.audible.length]).toEqual(['Kitchen', 0]);
      room.pactl('unload-module', module);
      await done;
      await endsOnTheCard(room);
    });

    test('the sound goes on when the server restarts', async () => {
      const room = await Room.open({ setup });
      const { done, device } = await startSound(room);
      await room.stopServer();
      await until(async () => (await device()).state === 'lost');
      await room.startServer();
      await done;
      await endsOnTheCard(room);
      expect(await device()).toMatchObject({ backend: 'pulse', state: 'open' });
    });
  });
}

// PipeWire drops a cycle of its own as it wakes.
describeWith(needsOf('pulseaudio'), 'a server that stands still', () => {
  async function whileFrozen(room, work) {
    process.kill(room.serverPid, 'SIGSTOP');
    try {
      return await work();
    } finally {
      process.kill(room.serverPid, 'SIGCONT');
    }
  }

  test('for longer than the buffer is waited for, and no frame is lost or repeated', async () => {
    const room = await Room.open({ setup: 'pulseaudio' });
    const { done } = await startSound(room);
    await whileFrozen(room, () => delay(900));
    await done;
    await endsOnTheCard(room);
    expect(room.judge()).toMatchObject({ heard: SECONDS * 48000, wrong: 0 });
  });

  test('does not keep a stop from being answered', async () => {
    const room = await Room.open({ setup: 'pulseaudio' });
    const { stream, done } = await startSound(room);
    done.catch(() => {});
    const { frames } = await whileFrozen(room, () => stream.stop());
    expect([stream.stopped, frames < SECONDS * 48000]).toEqual([true, true]);
  });
});

describeWith(needsOf('pulseaudio'), 'choosing between the server and PortAudio', () => {
  test('a name that the server does not know goes to PortAudio', async () => {
    const room = await Room.open({ setup: 'pulseaudio' });
    const conf = readFileSync(room.path('desktop.conf'));
    room.write('desktop.conf', `${conf}pcm.BackDoor { type pulse }\n`);
    const { done, device } = await startSound(room, '--device', 'backdoor');
    expect(await device()).toMatchObject({ name: 'BackDoor', backend: 'portaudio' });
    await done;
  });

  test('with no server PortAudio plays, and nothing is printed', async () => {
    const room = new Room();
    const player = await room.startPlayer(...ROOMY);
    await room.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], { input: countingSignal(480) });
    expect((await room.wavepipe('doctor')).stdout).toContain('portaudio, as no sound server');
    expect([room.judge(), player.output().stderr]).toEqual([whole(480), '']);
  });

  test('pulse by name says that no server answers, and starts none', async () => {
    const room = new Room({ env: { WAVEPIPE_BACKEND: 'pulse' } });
    const { code, stderr } = await room.wavepipe('devices');
    expect([code > 0, stderr]).toEqual([true, expect.stringContaining('No sound server answered')]);
  });
});
