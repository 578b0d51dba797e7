// Acts out how devices are opened, closed and given up: `node devices.mjs SCENE OPTIONS`. It is a
// program of its own, so that Windows Node can run it too. device-suite.ts judges what it prints.
import { once } from 'node:events';
import { finished } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { openPlayer, play, record } from 'wavepipe';
import { countingSignal } from '../rig/tape.mjs';
import { BLIP_FRAMES, MUSIC_FRAMES } from '../support/playback-verdicts.mjs';

const { count, input: device, ...options } = JSON.parse(process.argv[3]);
const format = { rate: 48000, channels: 2, encoding: 's16le' };

async function reach(handle, ms) {
  while (handle.position.ms < ms) await delay(5);
}

/** Starts a recording, and waits for its first chunk. Its `stop` gives all that it received. */
async function listen(player, channels) {
  const mic = player.record({ format: { ...format, channels }, device });
  const [chunks, lostMs] = [[], []];
  mic.on('data', (chunk) => chunks.push(chunk)).on('overrun', ({ ms }) => lostMs.push(ms));
  await once(mic, 'data');
  async function stop() {
    await Promise.all([mic.stop(), finished(mic)]);
    return { audio: Buffer.concat(chunks).toString('base64'), lostMs };
  }
  return { mic, stop };
}

const SCENES = {
  async newPlayers() {
    const states = new Set();
    for (let i = 0; i < count; i++) {
      const player = await openPlayer(options);
      player.on('device', ({ state }) => states.add(state));
      await play(countingSignal(BLIP_FRAMES), { format, player });
      await player.close();
    }
    return { states: [...states] };
  },

  async stuckOutput() {
    const player = await openPlayer(options);
    const events = [];
    player.on('device', ({ state, latencyMs }) => events.push({ state, latencyMs }));
    const error = await play(countingSignal(MUSIC_FRAMES), { format, player }).catch((e) => e);
    await player.close();
    return { events, code: error.code };
  },

  async stuckInput() {
    const player = await openPlayer(options);
    const { code, message } = await record({ format, player }).catch((error) => error);
    await player.close();
    return { code, message };
  },

  /** The input opens and closes beside a sound, and the output closes and opens beside a recording. */
  async neighbours() {
    async function playDuring(work) {
      const player = await openPlayer(options);
      const sound = play(countingSignal(MUSIC_FRAMES), { format, player });
      await reach(sound, 50);
      await Promise.all([player.devices(), player.inputs()]);
      const [result] = await Promise.all([work(), sound]);
      await player.close();
      return result;
    }
    const listener = await openPlayer({ ...options, device: 'null' });
    const recording = await playDuring(() => listen(listener, 1));
    const heard = await playDuring(recording.stop);
    await listener.close();
    return heard;
  },

  async array() {
    const player = await openPlayer({ ...options, device: 'null' });
    const first = await listen(player, 1);
    await reach(first.mic, 200);
    const others = await Promise.all([listen(player, 2), listen(player, 4)]);
    await reach(others[1].mic, 200);
    const recordings = await Promise.all([first, ...others].map(({ stop }) => stop()));
    await player.close();
    return { recordings };
  },
};

console.log(JSON.stringify(await SCENES[process.argv[2]]()));
