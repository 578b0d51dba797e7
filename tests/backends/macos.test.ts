// Outputs that come, go and change while a recording runs, on the model of macOS. A model is not a Mac.
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { countingSignal, now } from '../rig/tape.mjs';
import { breaksIn, firstChannel, startCounting } from '../support/capture-verdicts.mjs';
import { MONO } from '../support/echo.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { until } from '../support/processes.js';
import { Room, ROOMY, STEREO } from '../support/room.js';

async function setUp({ files = [], flags = ROOMY, env } = {}) {
  const room = new Room({ setup: 'macos', mic: true, env });
  for (const name of files) room.write(name, '');
  startCounting(room, 30);
  await room.startPlayer(...flags);
  const player = await room.connect();
  return { room, player, device: async () => (await player.status()).device };
}

async function listen(player) {
  const mic = player.record({ format: MONO });
  const [chunks, losses] = [[], []];
  mic.on('data', (chunk) => chunks.push(chunk)).on('overrun', (loss) => losses.push(loss));
  await once(mic, 'data');
  return { mic, losses, samples: () => firstChannel(Buffer.concat(chunks), 1) };
}

async function startSound(player, bytes) {
  const stream = player.createStream({ format: STEREO });
  const done = finished(stream.end(bytes));
  await until(() => stream.position.ms > 100);
  return { stream, done };
}

describeWith(needsOf('macos'), 'while a recording runs', () => {
  test('a default output whose name is not ASCII is followed', async () => {
    const { room, player, device } = await setUp();
    await listen(player);
    const { done } = await startSound(player, countingSignal(48_000));
    room.write('headphones', '');
    await done;
    expect((await device()).name).toBe('Zoë’s Headphones');
  });

  test('a headset that is connected is listed and takes the sound, and the recording goes on', async () => {
    const { room, player, device } = await setUp();
    const { mic, losses, samples } = await listen(player);
    const { done } = await startSound(player, countingSignal(72_000));
    room.write('headset', '');
    expect(await player.devices()).toContainEqual(
      expect.objectContaining({ name: 'Model Headset', isDefault: true }),
    );
    await done;
    expect((await device()).name).toBe('Model Headset');
    // PortAudio has to close the microphone to find the headset. That loss is reported.
    await Promise.all([mic.stop(), finished(mic)]);
    const heard = samples();
    const breaks = breaksIn(heard);
    expect([breaks.length > 0, losses.length]).toEqual([true, breaks.length]);
    expect(heard.length - breaks.at(-1)).toBeGreaterThan(4800);
  });

  test('a headset that is connected can be chosen by name', async () => {
    const { room, player, device } = await setUp({ flags: [...ROOMY, '--device', 'speakers'] });
    await listen(player);
    const { done } = await startSound(player, countingSignal(48_000));
    room.write('headset', '');
    await player.setDevice('headset');
    await done;
    expect((await device()).name).toBe('Model Headset');
  });
});

describeWith(needsOf('macos'), 'a Bluetooth headset', () => {
  test('that was named is not replaced by another output that matches the name', async () => {
    const flags = [...ROOMY, '--device', 'head', '--device-timeout', '0.5'];
    const { room, player, device } = await setUp({ flags, files: ['headset'] });
    const { done } = await startSound(player, countingSignal(480_000));
    expect((await device()).name).toBe('Model Headset');
    rmSync(room.path('headset'));
    await expect(done).rejects.toMatchObject({ code: 'DEVICE_LOST' });
  });

  test('plays on at the right pitch and position when the microphone makes it mono at 16 kHz', async () => {
    const FRAMES = 144_000;
    const { room, player, device } = await setUp({
      files: ['headset'],
      flags: ['--latency', '120'],
      env: { CA_FIXED_FRAMES: '2400' },
    });
    // A ramp in the right channel alone, which a downmix halves. Each sample tells its position.
    const ramp = Int16Array.from({ length: 2 * FRAMES }, (_, i) => (i % 2) * (2 + i / 10));
    const { stream, done } = await startSound(player, Buffer.from(ramp.buffer));
    await listen(player);
    await until(async () => (await device()).rate === 16000);
    const fromFrames = stream.position.frames + 14_400;
    const positions = [];
    await until(() => {
      const [beforeMs, { frames }, afterMs] = [now(), stream.position, now()];
      if (frames > fromFrames) positions.push({ beforeMs, frames, afterMs });
      return frames > FRAMES - 9600;
    });
    await done;

    const { rate, channels, startMs, frameMs, samples } = room.runs.at(-1);
    expect({ rate, channels }).toEqual({ rate: 16000, channels: 1 });
    const heardAt = (ms) => (samples[Math.floor((ms - startMs) / frameMs)] * 2 * 32768 - 2) * 5;
    const [first, last] = [positions[0].afterMs, positions.at(-2).afterMs];
    expect((heardAt(last) - heardAt(first)) / (last - first)).toBeCloseTo(48, 1);
    positions.pop();
    const earlyMs = positions.map(({ frames, afterMs }) => (frames - heardAt(afterMs)) / 48);
    const lateMs = positions.map(({ frames, beforeMs }) => (heardAt(beforeMs) - frames) / 48);
    expect(Math.max(...earlyMs)).toBeLessThan(1);
    expect(lateMs.toSorted((a, b) => a - b)[lateMs.length >> 1]).toBeLessThan(10);
  });
});
