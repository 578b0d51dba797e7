// Echo cancellation in the rig's rooms, with speech from another process. A simulated room is not a room.
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { levelDb } from '../rig/room.mjs';
import { SETUPS } from '../rig/rig.mjs';
import { countingSignal, now } from '../rig/tape.mjs';
import { alteredPlayer } from '../support/altered-player.js';
import { downDb, keep, MONO, ROOMS, SENTENCES, speech } from '../support/echo.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { until, WAVEPIPE } from '../support/processes.js';
import { Room, ROOMY, STEREO, wav, whole } from '../support/room.js';

/** The longest way through a room, and the start of its decay. */
const TAIL_MS = 300;
const JUDGED_SENTENCES = 8;
/** A sentence whose echo is down by less than this has leaked. */
const LEAK_DB = 25;

async function setUp(setup, env) {
  const room = await Room.open({ setup, mic: true, env });
  const daemon = await room.startPlayer(...ROOMY);
  const player = await room.connect();
  const plain = keep(player.record({ format: MONO }));
  const clean = keep(player.record({ format: MONO, cancelEcho: true }));
  const reach = (ms) => until(() => plain.reaches(ms) && clean.reaches(ms));
  await reach(Date.now());

  /** Says a sentence, and gives by how much its echo was down. */
  async function say(index, meanwhile) {
    const file = room.write(
      'said.wav',
      wav(MONO, Buffer.from((await speech(SENTENCES[index])).buffer)),
    );
    const fromMs = Date.now();
    await Promise.all([room.run([...WAVEPIPE, 'play', file]), meanwhile?.()]);
    const toMs = Date.now() + TAIL_MS;
    await reach(toMs);
    return downDb(plain, clean, [[fromMs, toMs]]);
  }
  const isSpeaking = () =>
    until(async () => (await player.status()).streams.some(({ position }) => position.ms > 300));
  return { room, daemon, player, plain, clean, reach, say, isSpeaking };
}

for (const [setup, name, medianDb] of [
  ['ideal', 'hard', 35],
  ['pulseaudio', 'plain', 38],
  ['pipewire', 'plain', 38],
]) {
  describeWith([...needsOf(setup), 'espeak-ng'], SETUPS[setup].title, () => {
    const title = `in a ${name} room the echo is down by ${medianDb} dB, and a talker gets through`;
    test(title, { timeout: 150_000 }, async () => {
      const { room, clean, say, isSpeaking } = await setUp(setup, ROOMS[name]);
      const xruns = [room.xruns];
      // The canceller learns the room from the first sentence.
      await say(0);
      const judged = [];
      for (let i = 1; i <= JUDGED_SENTENCES; i++) {
        xruns.push(room.xruns);
        const db = await say(i % SENTENCES.length);
        // An xrun shifts the echo, which the canceller needs up to one more sentence to find again.
        const isExcused = db <= medianDb && room.xruns > xruns.at(-2);
        if (!isExcused) judged.push(db);
      }
      const figures = `Echo down, in dB: ${judged.map(Math.round)}`;
      expect(Math.min(...judged), figures).toBeGreaterThan(LEAK_DB);
      expect(judged.toSorted((a, b) => a - b)[judged.length >> 1], figures).toBeGreaterThan(
        medianDb,
      );

      // Muting the microphone during playback would pass all of the above.
      const voice = (await speech(SENTENCES[3], '-v', 'en+f3')).subarray(0, 2 * MONO.rate);
      let fromMs;
      await say(0, async () => {
        await isSpeaking();
        fromMs = Date.now();
        room.speak(voice, now());
      });
      expect(levelDb(voice) - levelDb(clean.between(fromMs, fromMs + 2000))).toBeLessThan(12);
    });
  });
}

describeWith(['the software card', 'espeak-ng'], 'the canceller', () => {
  test('works in the first sentence, and after a stop, an underrun and a change of device', async () => {
    const { room, daemon, player, say, isSpeaking } = await setUp('ideal', ROOMS.plain);
    expect(await say(0)).toBeGreaterThan(25);
    expect(await say(1, () => isSpeaking().then(() => player.stop()))).toBeGreaterThan(25);
    await say(2, async () => {
      await isSpeaking();
      daemon.kill('SIGSTOP');
      const stoppedMs = now();
      await until(() => now() > stoppedMs + 600);
      daemon.kill('SIGCONT');
      await until(async () => (await player.status()).device.underruns > 0);
      await player.stop();
    });
    await player.setDevice('null');
    await player.setDevice();
    expect(await say(3)).toBeGreaterThan(25);
    expect(await say(4)).toBeGreaterThan(38);
    expect(room.audible.length).toBeGreaterThan(48_000 * 10);
  });

  test('keeps the card running between sounds, since a new start would shift the echo', async () => {
    const { room, player } = await setUp('stepping', ROOMS.plain);
    for (const rate of [48000, 48000, 44100]) {
      const stream = player.createStream({ format: { ...STEREO, rate } });
      await finished(stream.end(countingSignal(4800)));
      const endedMs = now();
      await until(() => now() > endedMs + 600);
    }
    await player.close();
    await (await room.connect()).quit();
    expect(room.runs.length).toBeLessThanOrEqual(1 + room.xruns);
  });

  test('leaves a talker whole and on time while nothing plays, for all who share it', async () => {
    const { room, player, plain, clean, reach } = await setUp('ideal', ROOMS.plain);
    const second = keep(player.record({ format: MONO, cancelEcho: true }));
    const voice = await speech(SENTENCES[0], '-v', 'en+f3');
    room.speak(voice, now() + 300);
    const span = [Date.now() + 200, Date.now() + 2500];
    await reach(span[1] + 100);
    expect(Math.abs(downDb(plain, clean, [span]))).toBeLessThan(1);
    expect(levelDb(second.between(...span))).toBeCloseTo(levelDb(clean.between(...span)), 1);

    // The canceller's filters turn the phase, so it is the envelopes that are lined up.
    const [a, b] = [plain, clean].map((kept) => Float64Array.from(kept.between(...span), Math.abs));
    const match = (shift) => a.reduce((sum, x, i) => sum + x * (b[i + shift] ?? 0), 0);
    const shifts = Array.from({ length: 121 }, (_, i) => 8 * (i - 60));
    const matches = shifts.map(match);
    expect(Math.abs(shifts[matches.indexOf(Math.max(...matches))] / 48)).toBeLessThan(3);
  });
});

describeWith(['the software card'], 'a canceller that breaks', () => {
  /** A player whose canceller is another program. */
  async function setUpWith(program) {
    const room = new Room({ mic: true });
    const command = alteredPlayer(room, 'echo-thread.js', program);
    await room.start([...command, ...ROOMY]).printed(/listening/);
    const player = await room.connect();
    const stream = player.createStream({ format: STEREO });
    const played = finished(stream.end(countingSignal(48_000)));
    return { room, played, mic: player.record({ format: MONO, cancelEcho: true }).resume() };
  }

  test('fails its recording, and playback is untouched', async () => {
    const { room, played, mic } = await setUpWith('throw new Error("no memory")');
    const [[error]] = await Promise.all([once(mic, 'error'), played]);
    expect(error).toMatchObject({
      code: 'ENGINE_FAILED',
      message: expect.stringContaining('no memory'),
    });
    expect(room.judge()).toEqual(whole(48_000));
  });

  test('by hanging does so too', async () => {
    const { room, played, mic } = await setUpWith('setInterval(() => {}, 1000)');
    const [[error]] = await Promise.all([once(mic, 'error'), played]);
    expect(error.code).toBe('ENGINE_FAILED');
    expect(room.judge()).toEqual(whole(48_000));
  });

  test('does not hold a stop up for ever, and what it kept is reported lost', async () => {
    const { played, mic } = await setUpWith('setInterval(() => {}, 1000)');
    await played;
    // On a busy machine the hang can be found first.
    const told = new Promise((resolve) => mic.on('overrun', resolve).on('error', resolve));
    const [{ ms, code }] = await Promise.all([told, mic.stop().catch(() => {})]);
    expect(ms > 900 || code === 'ENGINE_FAILED').toBe(true);
  });
});
