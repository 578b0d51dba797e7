// The cases of the back ends' contract: `node contract.mjs CASE OPTIONS`. It is a program of its own,
// so that Windows Node can run it too. It prints what it saw; the test judges what the card played.
import { readdirSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { WaveOut, WHDR_BEGINLOOP, WHDR_ENDLOOP } from 'wavepipe/player';
import { countingSignal } from '../rig/tape.mjs';

const format = { rate: 44100, channels: 2, encoding: 's16le' };
const options = { format, ...JSON.parse(process.argv[3]) };

function queue(out, bytes, fields) {
  const header = Object.assign(out.prepare(bytes.length), fields);
  header.data.set(bytes);
  out.write(header);
}

async function finish(out) {
  await out.drain();
  const { frames } = out.position;
  await out.close();
  return { frames };
}

function holdings() {
  globalThis.gc();
  const count = (path) => (process.platform === 'linux' ? readdirSync(path).length : 0);
  const { rss, heapUsed } = process.memoryUsage();
  return {
    descriptors: count('/proc/self/fd'),
    threads: count('/proc/self/task'),
    mib: rss / 2 ** 20,
    heapMib: heapUsed / 2 ** 20,
  };
}

const CASES = {
  async recycle() {
    const signal = countingSignal(44673);
    let at = 0;
    const onDone = (header) => {
      header.length = signal.copy(header.data, 0, at);
      at += header.length;
      if (header.length > 0) out.write(header);
    };
    const out = await WaveOut.open({ ...options, onDone });
    for (const header of [out.prepare(4608), out.prepare(4608)]) onDone(header);
    return finish(out);
  },

  async loop() {
    const out = await WaveOut.open(options);
    const signal = countingSignal(3000);
    out.pause();
    queue(out, signal.subarray(0, 4000), { flags: WHDR_BEGINLOOP, loops: 3 });
    queue(out, signal.subarray(4000), { flags: WHDR_ENDLOOP });
    out.restart();
    return finish(out);
  },

  async pause() {
    const out = await WaveOut.open(options);
    queue(out, countingSignal(60_000));
    while (out.position.frames === 0) await delay(2);
    out.pause();
    await delay(700);
    out.restart();
    return finish(out);
  },

  async tail() {
    const out = await WaveOut.open(options);
    queue(out, countingSignal(220));
    return finish(out);
  },

  async cycles() {
    let done = 0;
    const cycle = async (i) => {
      const out = await WaveOut.open({ ...options, onDone: () => done++ });
      queue(out, countingSignal(44100));
      await delay(i % 3);
      await out.close();
    };
    // Slow devices are really opened only every so often; in between, one handle keeps them open.
    const cycles = async (count) => {
      for (let i = 0; i < count;) {
        const keeper = options.cyclesPerOpen && (await WaveOut.open(options));
        for (const end = i + (options.cyclesPerOpen ?? 1); i < end; i++) await cycle(i);
        await keeper?.close();
      }
    };
    await cycles(100);
    const before = holdings();
    await cycles(400);
    return { done, before, after: holdings() };
  },

  async exit() {
    const out = await WaveOut.open({ ...options, onDone: (header) => out.write(header) });
    for (let i = 0; i < 3; i++) queue(out, countingSignal(1152));
    while (out.position.frames < 4000) await delay(2);
    process.exit(7);
  },

  devices: () => WaveOut.devices(options),
};

console.log(JSON.stringify(await CASES[process.argv[2]]()));
