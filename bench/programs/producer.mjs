// `node producer.mjs SIDE SCENE [SECONDS]`: plays a counting signal, and prints when things happened.
import { writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { countingSignal, now } from '../../tests/rig/tape.mjs';
import { SIDES } from '../support/sides.mjs';

const CHUNK_BYTES = 960 * 4;
const [name, scene, seconds] = process.argv.slice(2);
const signal = countingSignal(Math.round(seconds * 48000));
const say = (fields) => writeSync(1, `\n${JSON.stringify(fields)}\n`);
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
let isStopped = false;

async function feed() {
  for (let at = 0; at < signal.length && !isStopped; at += CHUNK_BYTES)
    await side.write(signal.subarray(at, at + CHUNK_BYTES));
}

const SCENES = {
  async whole() {
    const writeMs = now();
    await feed();
    await side.end();
    say({ writeMs, doneMs: now() });
  },
  async stop() {
    feed().catch(() => {});
    await delay(500 + Math.random() * 50);
    isStopped = true;
    say({ isStopping: true });
    const stopMs = now();
    const heard = await side.stop();
    await delay(700);
    say({ stopMs, heard });
  },
  async stalls() {
    setInterval(() => block(500), 3000);
    await SCENES.whole();
  },
};

setInterval(() => {}, 2 ** 30);
const side = await SIDES[name].open();
await delay(scene === 'stalls' ? 5000 : 300 + Math.random() * 50);
say({ isOpen: true });
await SCENES[scene]();
// Some peers cannot exit by themselves.
process.kill(process.pid, 'SIGKILL');
