// Recordings through a player: several readers, formats, ends, a microphone that goes, and the mix.
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { play, record } from 'wavepipe';
import { countingSignal, now } from '../rig/tape.mjs';
import { MONO, samplesOf } from '../support/echo.mjs';
import { breaksIn, firstChannel, startCounting } from '../support/capture-verdicts.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { until } from '../support/processes.js';
import { Room, ROOMY, STEREO, wav } from '../support/room.js';

async function setUp({ flags = [], ...options } = {}) {
  const room = await Room.open({ mic: true, ...options });
  const daemon = await room.startPlayer(...ROOMY, ...flags);
  return { room, daemon, player: await room.connect() };
}

/** Reads a recording from now on. */
function read(mic) {
  const [chunks, lost] = [[], []];
  mic.on('data', (chunk) => chunks.push(chunk)).on('overrun', (loss) => lost.push(loss));
  return {
    mic,
    lost,
    reach: (ms) => until(() => mic.position.ms >= ms),
    async stop() {
      await Promise.all([mic.stop(), finished(mic)]);
      return Buffer.concat(chunks);
    },
  };
}

const tone = (hz, rate, seconds) =>
  Int16Array.from({ length: rate * seconds }, (_, i) =>
    Math.round(10_000 * Math.sin((2 * Math.PI * hz * i) / rate)),
  );

/** How far samples are from a tone of this pitch, at the worst: each follows from the two before it. */
function distanceFromTone(samples, hz, rate) {
  const factor = 2 * Math.cos((2 * Math.PI * hz) / rate);
  const errors = samples.slice(2).map((x, i) => Math.abs(x - factor * samples[i + 1] + samples[i]));
  return Math.max(...errors);
}

describeWith(['the software card'], 'readers', () => {
  test('one of three never reads: it alone loses, is told once, and can go on', async () => {
    const { room, player } = await setUp();
    const errorOf = startCounting(room);
    const idle = player.record({ format: MONO, bufferMs: 200 });
    const others = [read(player.record({ format: MONO })), read(player.record({ format: STEREO }))];
    await others[0].reach(1500);
    expect(idle.position.ms).toBeLessThanOrEqual(200);

    const late = read(idle);
    await until(() => late.lost.length > 0);
    const samples = samplesOf(await late.stop());
    const [hole] = breaksIn(samples);
    expect(hole).toBe(9600);
    expect((samples[hole - 1] + late.lost[0].frames) % 30_000).toBe(samples[hole] - 1);
    for (const frame of [hole - 1, hole])
      expect(Math.abs(errorOf(samples[frame], idle.timeOf(frame)))).toBeLessThan(3);
    for (const [i, other] of others.entries())
      expect([breaksIn(firstChannel(await other.stop(), i + 1)), other.lost]).toEqual([[], []]);
  });

  test.each([
    [48000, { rate: 16000, channels: 1, encoding: 's16le' }],
    [16000, STEREO],
  ])('a microphone of %i Hz gives %o the right pitch and length', async (rate, format) => {
    const { room, player } = await setUp({ env: { DAC_RATE: String(rate) } });
    room.speak(tone(1000, rate, 60), now());
    const reader = read(player.record({ format }));
    await reader.reach(600);
    const stopMs = Date.now();
    const samples = [...firstChannel(await reader.stop(), format.channels)];
    expect(distanceFromTone(samples.slice(400, -400), 1000, format.rate)).toBeLessThan(4);
    expect(Math.max(...samples.slice(400, -400))).toBeGreaterThan(9800);
    const [fromMs, toMs] = [0, samples.length].map((frame) => reader.mic.timeOf(frame));
    expect(toMs).toBeGreaterThan(stopMs - 2);
    expect((samples.length * 1000) / format.rate).toBeCloseTo(toMs - fromMs, -1);
  });

  test('a second recording has nothing from before its start, and the first has its last word', async () => {
    const { room, player } = await setUp();
    const errorOf = startCounting(room);
    const first = read(player.record({ format: MONO }));
    await first.reach(200);
    const turnMs = Date.now();
    const stopped = first.stop();
    const second = read(player.record({ format: MONO }));
    await second.reach(200);
    const [before, after] = [samplesOf(await stopped), samplesOf(await second.stop())];
    expect(errorOf(before.at(-1), turnMs)).toBeLessThan(3);
    expect(errorOf(after[0], turnMs)).toBeLessThan(3);
    expect(second.mic.timeOf(0)).toBeGreaterThan(first.mic.timeOf(before.length) - 1);
  });

  test('one that is behind still gets each chunk in memory of its own, and a break ends it', async () => {
    const { player } = await setUp();
    const mic = player.record({ format: { ...MONO, rate: 8000 } });
    let count = 0;
    for await (const chunk of mic) {
      expect(chunk.buffer.byteLength).toBe(chunk.length);
      if (++count === 5) break;
      const { ms } = mic.position;
      await until(() => mic.position.ms > ms + 30);
    }
    await until(async () => (await player.status()).recordings.length === 0);
  });

  test('record() connects by itself, and an abort ends it with the position', async () => {
    const { room } = await setUp();
    const abort = new AbortController();
    const mic = await record({ format: MONO, player: room.socket, signal: abort.signal });
    abort.abort();
    const [error] = await once(mic, 'error');
    expect(error.code).toBe('ABORT_ERR');
    expect(error.position.frames).toBeGreaterThan(0);
  });
});

describeWith(['the software card'], 'a microphone that is unplugged', () => {
  const isAway = (room) => until(() => room.micEvents.some(({ name }) => name === 'unplug'));

  test('goes on when it is back, with true times on both sides of the hole', async () => {
    const { room, player } = await setUp();
    const errorOf = startCounting(room);
    const reader = read(player.record({ format: MONO }));
    await reader.reach(200);
    room.unplugMic();
    await isAway(room);
    room.plugInMic();
    await until(() => reader.lost.length > 0);
    await reader.reach(reader.mic.position.ms + 100);
    const samples = samplesOf(await reader.stop());
    const [hole, ...others] = breaksIn(samples);
    expect({ others, episodes: reader.lost.length }).toEqual({ others: [], episodes: 1 });
    const times = [hole - 1, hole].map((frame) => reader.mic.timeOf(frame));
    expect(reader.lost[0].ms).toBeCloseTo(times[1] - times[0], -1);
    expect(Math.abs(errorOf(samples[hole - 1], times[0]))).toBeLessThan(3);
    const last = samples.length - 1;
    expect(Math.abs(errorOf(samples[last], reader.mic.timeOf(last)))).toBeLessThan(3);
  });

  test('can be stopped while it is away', async () => {
    const { room, player } = await setUp();
    startCounting(room);
    const reader = read(player.record({ format: MONO }));
    await reader.reach(200);
    room.unplugMic();
    await isAway(room);
    const samples = samplesOf(await reader.stop());
    expect([samples.length, breaksIn(samples)]).toEqual([reader.mic.position.frames, []]);
  });

  test('fails the recording if it stays away', async () => {
    const { room, player } = await setUp({ flags: ['--device-timeout', '0.3'] });
    const reader = read(player.record({ format: MONO }));
    await reader.reach(100);
    room.unplugMic();
    const [error] = await once(reader.mic, 'error');
    expect(error).toMatchObject({ code: 'DEVICE_LOST', position: reader.mic.position });
  });
});

for (const setup of ['pulseaudio', 'pipewire']) {
  describeWith(needsOf(setup), `behind ${setup}`, () => {
    async function expectLoss(player, device, remove) {
      const reader = read(player.record({ format: MONO, device }));
      await reader.reach(100);
      const failed = once(reader.mic, 'error');
      await remove();
      const goesOn = until(() => reader.mic.destroyed || reader.mic.position.ms > 5000);
      expect(await Promise.race([failed, goesOn])).toMatchObject([{ code: 'DEVICE_LOST' }]);
    }

    test('a named microphone that goes is not replaced by another', async () => {
      const { room, player } = await setUp({ setup, flags: ['--device-timeout', '0.3'] });
      const module = room.pactl(
        'load-module',
        'module-remap-source',
        'master=mic',
        'source_name=usb',
      );
      await until(() => room.pactl('list', 'short', 'sources').includes('usb'));
      await expectLoss(player, 'usb', () => room.pactl('unload-module', module));
    });

    test('a new default microphone is followed, and not taken for a loss of the device', async () => {
      const { room, player } = await setUp({ setup, flags: ['--device-timeout', '0'] });
      const reader = read(player.record({ format: MONO }));
      await reader.reach(100);
      room.pactl('load-module', 'module-remap-source', 'master=mic', 'source_name=usb');
      await until(() => room.pactl('list', 'short', 'sources').includes('usb'));
      room.pactl('set-default-source', 'usb');
      await until(() => /usb.*RUNNING/.test(room.pactl('list', 'short', 'sources')));
      await reader.reach(reader.mic.position.ms + 300);
      expect((await player.status()).recordings).toMatchObject([{ state: 'recording' }]);
    });

    test('the last microphone is not replaced by a monitor of the loudspeakers', async () => {
      const { room, player } = await setUp({ setup, flags: ['--device-timeout', '0.3'] });
      await expectLoss(player, undefined, () =>
        setup === 'pipewire'
          ? room.succeed(['pw-cli', 'destroy', 'mic'])
          : room.pactl('unload-module', 'module-alsa-source'),
      );
    });
  });
}

describeWith(['the software card'], 'the mix', () => {
  test('is what the card sounded, without what a stop took back, and opens no microphone', async () => {
    const { room, player } = await setUp();
    const reader = read(player.record({ format: STEREO, from: 'mix' }));
    await reader.reach(50);
    await finished(player.createStream({ format: STEREO }).end(countingSignal(9000)));
    const stream = player.createStream({ format: STEREO, fadeMs: 0 });
    stream.write(countingSignal(96_000));
    await until(() => stream.position.ms > 100);
    const { frames } = await stream.stop();
    await reader.reach(reader.mic.position.ms + 100);
    const sounded = [...firstChannel(await reader.stop())].filter(Boolean);
    expect(sounded.slice(0, 9000)).toEqual([...firstChannel(countingSignal(9000))]);
    // The card moves on by a few frames between the last look at it and its stop.
    const onTape = room.audible.map(({ left }) => left).filter(Boolean);
    expect(sounded.slice(0, 9000 + frames - 480)).toEqual(onTape.slice(0, 9000 + frames - 480));
    expect(Math.abs(sounded.length - onTape.length)).toBeLessThan(144);
    expect(room.micEvents).toEqual([]);
  });
});

test('a player of null is the default one, to record as to play', async () => {
  const room = new Room({ card: false });
  vi.stubEnv('WAVEPIPE_NAME', room.socket);
  onTestFinished(() => void vi.unstubAllEnvs());
  const options = { format: MONO, player: null, spawn: false };
  await expect(record(options)).rejects.toMatchObject({ code: 'NO_PLAYER' });
  await expect(play(Buffer.alloc(960), options)).rejects.toMatchObject({ code: 'NO_PLAYER' });
});

test('recordings count against the limits, and a refusal costs the others nothing', async () => {
  const { player } = await setUp({ card: false, flags: ['--limit', 'maxRecordings=2'] });
  const options = { format: MONO, device: 'null' };
  const readers = [read(player.record(options)), read(player.record(options))];
  const [error] = await once(player.record(options), 'error');
  expect(error).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('maxRecordings'),
  });
  await readers[0].stop();
  await read(player.record(options)).reach(50);
  expect(readers[1].lost).toEqual([]);
  expect(() => player.record({ ...options, bufferMs: 1e9 })).toThrow('maxBufferMs');
});

test('a file input reads only a WAV, and tells nothing of what else a file holds', async () => {
  const { room, player } = await setUp({ card: false });
  const secret = room.write('secret.txt', 'the password is swordfish\n'.repeat(100));
  for (const path of [secret, room.dir, '/dev/zero']) {
    const [error] = await once(player.record({ format: MONO, device: `file:${path}` }), 'error');
    expect(error.code).toMatch(/^(BAD_FILE|FILE_ERROR|NO_DEVICE)$/);
    expect(error.message).not.toContain('password');
  }
  const file = room.write('in.wav', wav(STEREO, countingSignal(4800)));
  const reader = read(player.record({ format: STEREO, device: `file:${file}` }));
  await reader.reach(100);
  expect((await reader.stop()).subarray(0, 4800 * 4)).toEqual(Buffer.from(countingSignal(4800)));
});
