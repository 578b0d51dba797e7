// The pulse back end on a desktop: its names, and servers and sinks that come and go.
import { appendFileSync, readFileSync } from 'node:fs';
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { SETUPS } from '../rig/rig.mjs';
import { countingSignal } from '../rig/tape.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { script, until, WAVEPIPE } from '../support/processes.js';
import { RAW_STEREO, Room, ROOMY, STEREO, whole } from '../support/room.js';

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

/** Removes the only card, so that the server offers its "Dummy Output". */
async function removeCard(room) {
  if (room.setup.server === 'pipewire') room.ask('pw-cli', 'destroy', 'card');
  else {
    room.pactl('load-module', 'module-always-sink');
    room.pactl('unload-module', 'module-alsa-sink');
  }
  await until(() => room.pactl('get-default-sink') === 'auto_null');
}

const endsOnTheCard = (room) => until(() => room.audible.at(-1)?.left === LAST);

for (const [setup, server] of [
  ['pulseaudio', 'PulseAudio'],
  ['pipewire', 'PipeWire'],
  ['pipewire-1.4', 'PipeWire'],
]) {
  describeWith(needsOf(setup), SETUPS[setup].title, () => {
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
        /Back end +pulse, as a sound server answers\n.*libpulse.*\n.*Position +the latency that the sound server reports/,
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

    test('sound on the default output goes on when that is removed', async () => {
      const room = await Room.open({ setup });
      const module = addSink(room);
      await until(() => room.pactl('list', 'short', 'sinks').includes('other'));
      room.pactl('set-default-sink', 'other');
      await until(() => room.pactl('get-default-sink') === 'other');
      const { done, device } = await startSound(room);
      expect([(await device()).name, room.audible.length]).toEqual(['Kitchen', 0]);
      room.pactl('unload-module', module);
      await done;
      await endsOnTheCard(room);
    });

    test('a named output keeps the sound when the default changes', async () => {
      const room = await Room.open({ setup });
      addSink(room);
      const { done, device } = await startSound(room, '--device', 'card');
      const { name } = await device();
      room.pactl('set-default-sink', 'other');
      await done;
      expect((await device()).name).toBe(name);
      await endsOnTheCard(room);
    });

    test('a named output that is removed is waited for, and no other takes its sound', async () => {
      const room = await Room.open({ setup });
      const module = addSink(room);
      await until(() => room.pactl('list', 'short', 'sinks').includes('other'));
      const { stream, device, done } = await startSound(room, '--device', 'kitch');
      done.catch(() => {});
      // Both the server and PortAudio get another device that the name matches.
      appendFileSync(room.path('desktop.conf'), 'pcm.KitchenRadio { type pulse }\n');
      room.pactl('load-module', 'module-null-sink', 'sink_properties=device.description=Kitchi');
      room.pactl('unload-module', module);
      await until(async () => (await device()).state === 'lost');
      // The player tries again every 200 ms.
      await delay(500);
      expect((await device()).state).toBe('lost');
      const { ms } = stream.position;
      addSink(room);
      await until(() => stream.position.ms > ms + 100);
      expect([(await device()).name, room.audible.length]).toEqual(['Kitchen', 0]);
    });

    test('the dummy output is no device, unless it is named', async () => {
      const room = await Room.open({ setup });
      const { done } = await startSound(room, '--device-timeout', '0.5');
      const failure = done.catch((error) => error);
      await removeCard(room);
      const { code, position } = await failure;
      expect(code).toBe('DEVICE_LOST');
      // What the server had already handed to the card is counted, although the card dropped it.
      expect((position.frames - room.audible.length) / 48).toBeLessThan(100);

      expect((await room.wavepipe('devices')).stdout).toMatch(/^No audio device was found/);
      expect(await room.wavepipe('doctor')).toMatchObject({
        code: 1,
        stdout: expect.stringMatching(/FAIL +Device +No audio device was found/),
      });
      const player = await room.connect();
      const [error] = await once(player.record({ format: STEREO }), 'error');
      expect(error.code).toBe('NO_DEVICE');
      await finished(
        player.createStream({ format: STEREO, device: 'dummy' }).end(countingSignal(480)),
      );
    });

    test('doctor notices that the card has gone from under an idle player', async () => {
      const room = await Room.open({ setup });
      await room.startPlayer();
      await room.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], { input: countingSignal(480) });
      await removeCard(room);
      expect((await room.wavepipe('doctor')).stdout).toMatch(/FAIL +Device/);
    });

    test('sound that is left with the dummy output goes on when a real one comes', async () => {
      const room = await Room.open({ setup });
      const { stream, done, device } = await startSound(room);
      done.catch(() => {});
      await removeCard(room);
      await until(async () => (await device()).state === 'lost');
      const { ms } = stream.position;
      addSink(room);
      await until(() => stream.position.ms > ms + 100);
      expect(await device()).toMatchObject({ name: 'Kitchen', state: 'open' });
    });

    test('PULSE_SINK chooses the output of openPlayer', async () => {
      const room = await Room.open({ setup });
      addSink(room);
      room.pactl('set-default-sink', 'other');
      await until(() => room.pactl('get-default-sink') === 'other');
      const program = script(`
        import { openPlayer, play } from 'wavepipe';
        import { countingSignal } from './tests/rig/tape.mjs';
        const player = await openPlayer();
        await play(countingSignal(480), { format: ${JSON.stringify(STEREO)}, player });
        await player.close();`);
      await room.succeed(program, { env: { PULSE_SINK: 'card' } });
      expect(room.judge()).toEqual(whole(480));
    });

    test('the sound goes on when the server restarts', async () => {
      const room = await Room.open({ setup });
      const { done, device } = await startSound(room);
      await room.stopServer();
      await until(async () => (await device()).state === 'lost');
      await room.startServer();
      await done;
      await endsOnTheCard(room);
      // Only what the server held as it ended may be lost or repeated.
      expect(Math.abs(room.audible.length / 48000 - SECONDS)).toBeLessThan(0.3);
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
