// Acts out the promises of recording: `node capture.mjs WAY OPTIONS SCENE`. It is a program of its own,
// so that Windows Node can run it too. It prints what it heard and when; capture-verdicts.mjs judges that.
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, openPlayer } from 'wavepipe';
import { WaveIn } from 'wavepipe/player';
import { now } from '../rig/tape.mjs';
import { wallClockOffset } from '../support/playback-verdicts.mjs';

const [way, options, scene] = process.argv.slice(2);
const { input: device, seconds = 1, ...settings } = JSON.parse(options);
const format = { rate: 48000, channels: 2, encoding: 's16le' };
const open = () => ({ connect, openPlayer })[way]({ spawn: false, ...settings });
const offsetMs = wallClockOffset();
const time = () => now() + offsetMs;

async function listen(player, midway) {
  const startMs = time();
  const mic = player.record({ format, device });
  const [chunks, marks, lost] = [[], [], []];
  let [frames, isSilent] = [0, false];
  mic.on('overrun', ({ ms }) => lost.push(ms)).on('silent', () => (isSilent = true));
  mic.on('data', (chunk) => {
    chunks.push(chunk);
    marks.push({ frame: frames, cameMs: time() });
    frames += chunk.length / 4;
  });
  const ended = once(mic, 'end');
  const reach = async (ms) => {
    while (mic.position.ms < ms) await once(mic, 'data');
  };
  await reach(300);
  midway?.();
  await reach(seconds * 1000);
  const stopMs = time();
  const position = await mic.stop();
  await ended;
  for (const mark of marks) mark.atMs = mic.timeOf(mark.frame);
  return { chunks, marks, lost, isSilent, startMs, stopMs, endMs: mic.timeOf(frames), position };
}

const SCENES = {
  whole: async () => listen(await open()),

  async blocked() {
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
    return listen(await open(), block);
  },

  async headers() {
    const [chunks, marks, lost] = [[], [], []];
    let frames = 0;
    const input = await WaveIn.open({
      ...settings,
      format,
      device,
      onData(header) {
        if (header.recorded === 0) return;
        chunks.push(Buffer.from(header.data.subarray(0, header.recorded)));
        marks.push({ frame: frames, atMs: header.time, cameMs: time() });
        if ((frames += header.recorded / 4) < 48000 * seconds) input.addBuffer(header);
      },
    });
    input.on('overrun', ({ ms }) => lost.push(ms));
    for (let i = 0; i < 32; i++) input.addBuffer(input.prepare(4608));
    input.start();
    while (input.position.ms < 1000 * seconds) await delay(10);
    await input.close();
    return { chunks, marks, lost };
  },

  async exit() {
    await once((await open()).record({ format, device }), 'data');
    process.exit(7);
  },
};

const { chunks, ...seen } = await SCENES[scene]();
console.log(JSON.stringify({ ...seen, audio: Buffer.concat(chunks).toString('base64') }));
