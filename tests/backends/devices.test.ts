// Opening, closing and giving up devices, on every set-up of the rig. windows.test.ts holds winmm to
// the same.
import { appendFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SETUPS } from '../rig/rig.mjs';
import { now } from '../rig/tape.mjs';
import { deviceSuite, outcome } from '../suites/device-suite.js';
import { describeWith, needsOf } from '../support/needs.js';
import { ROOT, until } from '../support/processes.js';
import { Room } from '../support/room.js';

/** The talker counts in steps of 8 up to this many steps, so that any mix of the inputs is exact. */
const STEPS = 3000;
const talker = Int16Array.from({ length: 20 * 48000 }, (_, i) => 8 * ((i % STEPS) + 1));

/** Adds an input whose four channels have 1/4, 2/4, 3/4 and all of the talker. Gives its name. */
async function addArray(room) {
  room.speak(talker, now());
  if (room.setup.isModel) {
    room.env.CA_INPUTS = '4';
    return 'microphone';
  }
  if (!room.setup.server) {
    const weights = [0, 1, 2, 3].map((channel) => `ttable.${channel}.0 ${(channel + 1) / 4}`);
    const route = `type route slave { pcm default channels 1 format S32_LE } ${weights.join(' ')}`;
    appendFileSync(room.path('asound.conf'), `pcm.array { type asym capture.pcm { ${route} } }\n`);
    return 'array';
  }
  // The monitor of a sink stands in for the card, and is given the map of an audio interface.
  const [speakers, inputs] = ['front-left,front-right,rear-left,rear-right', 'aux0,aux1,aux2,aux3'];
  const load = (module, settings) => room.pactl('load-module', module, ...settings.split(' '));
  const format = 'format=s16le rate=48000 channels=4';
  load('module-null-sink', `sink_name=feed ${format} channel_map=${speakers}`);
  const maps = `master_channel_map=${speakers} channel_map=${inputs}`;
  load('module-remap-source', `source_name=array master=feed.monitor remix=no ${format} ${maps}`);
  const frames = Int16Array.from(
    { length: 4 * talker.length },
    (_, i) => (talker[i >> 2] * ((i % 4) + 1)) / 4,
  );
  const flags = `--device=feed --rate=48000 --channels=4 --channel-map=${speakers} --latency-msec=300`;
  room.start(['pacat', ...flags.split(' '), room.write('feed.raw', Buffer.from(frames.buffer))]);
  await until(() => /feed.*RUNNING/.test(room.pactl('list', 'short', 'sinks')));
  return 'array';
}

/** A recording's frames, from the first that is not silent. */
function framesOf({ audio }, channels) {
  const samples = new Int16Array(Uint8Array.from(Buffer.from(audio, 'base64')).buffer);
  const frames = Array.from({ length: samples.length / channels }, (_, i) =>
    Array.from(samples.subarray(i * channels, (i + 1) * channels)),
  );
  return frames.slice(frames.findIndex(([first]) => first !== 0));
}

for (const [setup, { title, server, isModel }] of Object.entries(SETUPS)) {
  describeWith(needsOf(setup), title, () => {
    async function setUp(options) {
      const room = await Room.open({ setup, ...options });
      const program = [process.execPath, `${ROOT}/tests/programs/devices.mjs`];
      return {
        room,
        act: (scene, settings) => room.run([...program, scene, JSON.stringify(settings)]),
      };
    }

    // Whether a first sound stalled on PipeWire depended on its timing, one time in four.
    deviceSuite(setUp, { server, isModel, newPlayers: server === 'pipewire' ? 12 : 4 });

    test("later recordings get an array's own channels, and the first loses nothing", async () => {
      const { room, act } = await setUp({ mic: true });
      const { recordings, stallMs } = await outcome(act('array', { input: await addArray(room) }));
      const [mono, stereo, quad] = [1, 2, 4].map((channels, i) =>
        framesOf(recordings[i], channels),
      );
      for (const frames of [stereo, quad]) {
        expect(frames.length).toBeGreaterThan(4800);
        const isRight = (frame) => frame.every((sample, i) => sample === frame[0] * (i + 1));
        expect(frames.find((frame) => !isRight(frame))).toBeUndefined();
      }
      // Mono is the mean of all four inputs behind a server, and otherwise of the first two.
      // PipeWire's stand-in for an array skips a cycle as it starts, before the others join.
      const steps = mono.slice(2048).map(([sample]) => sample / (server ? 5 : 3));
      const breaks = steps.filter((step, i) => i > 0 && step !== (steps[i - 1] % STEPS) + 1);
      expect(steps.length).toBeGreaterThan(4800);
      expect(breaks.length).toBeLessThanOrEqual(stallMs > 40 ? 2 : 0);
    });
  });
}
