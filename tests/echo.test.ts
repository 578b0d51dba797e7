// Echo cancellation in the rig's rooms, with speech from another process. A simulated room is not a room.
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { levelDb } from './rig/room.mjs';
import { SETUPS } from './rig/rig.mjs';
import { countingSignal, now } from './rig/tape.mjs';
import { alteredPlayer } from './support/altered-player.js';
import { downDb, keep, MONO, ROOMS, SENTENCES, speech } from './support/echo.mjs';
import { describeWith, needsOf } from './support/needs.js';
import { until, WAVEPIPE } from './support/processes.js';
import { Room, ROOMY, STEREO, wav, whole } from './support/room.js';

/** The longest way through a room, and the start of its decay. */
const TAIL_MS = 300;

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
  return { room, daemon, player, plain, clean, reach, say };
}

for (const [setup, name, laterDb] of [
  ['ideal', 'hard', 35],
  ['pulseaudio', 'plain', 38],
  ['pipewire', 'plain', 38],
]) {
  describeWith([...needsOf(setup), 'espeak-ng'], SETUPS[setup].title, () => {
    test(`in a ${name} room the echo is down by ${laterDb} dB once it is learnt`, async () => {
      const { say } = await setUp(setup, ROOMS[name]);
      // A machine that stalls makes a card or a server drop audio, which costs that sentence.
      let downs = 0;
      for (let i = 0; downs < 2; i++) {
        expect(i).toBeLessThan(10);
        downs = (await say(i % SENTENCES.length)) > laterDb ? downs + 1 : 0;
      }
    });
  });
}

describeWith(['the software card', 'espeak-ng'], 'the canceller', () => {
  test('works in the first sentence, and after a stop, an underrun and a change of device', async () => {
    const { room, daemon, player, say } = await setUp('ideal', ROOMS.plain);
    const isSpeaking = () =>
      until(async () => (await player.status()).streams.some(({ position }) => position.ms > 300));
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
