// The cases of the back ends' contract: `node contract.mjs CASE OPTIONS`. It is a program of its own,
// so that Windows Node can run it too. It prints what it saw; the test judges what the card played.
import { readdirSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import koffi from 'koffi';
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

/** Wine's GetProcessHandleCount gives 0, so each possible handle is tried. */
function countOnWindows() {
  const kernel = koffi.load('kernel32.dll');
  const isOpen = kernel.func('int __stdcall GetHandleInformation(uintptr_t, void *)');
  const handles = Array.from({ length: 2 ** 13 }, (_, i) => 4 * (i + 1));
  const descriptors = handles.filter((handle) => isOpen(handle, new Uint32Array(1))).length;

  const TH32CS_SNAPTHREAD = 4;
  const takeSnapshot = kernel.func('void * __stdcall CreateToolhelp32Snapshot(uint32, uint32)');
  const snapshot = takeSnapshot(TH32CS_SNAPTHREAD, 0);
  const [first, next] = ['First', 'Next'].map((name) =>
    kernel.func(`int __stdcall Thread32${name}(void *, void *)`),
  );
  // A THREADENTRY32, which has its own size in word 0 and the thread's process in word 3.
  const entry = Uint32Array.of(28, 0, 0, 0, 0, 0, 0);
  let threads = 0;
  for (let found = first(snapshot, entry); found; found = next(snapshot, entry))
    if (entry[3] === process.pid) threads++;
  kernel.func('int __stdcall CloseHandle(void *)')(snapshot);
  return { descriptors, threads };
}

const countOnLinux = () => ({
  descriptors: readdirSync('/proc/self/fd').length,
  threads: readdirSync('/proc/self/task').length,
});

function holdings() {
  globalThis.gc();
  const { rss, heapUsed } = process.memoryUsage();
  return {
    ...(process.platform === 'win32' ? countOnWindows() : countOnLinux()),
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
    // What the device already holds is still heard, so the position takes a moment to stand still.
    let pausedFrames;
    while (pausedFrames !== out.position.frames) {
      pausedFrames = out.position.frames;
      await delay(350);
    }
    out.restart();
    return { ...(await finish(out)), pausedFrames };
  },

  async tail() {
    const out = await WaveOut.open(options);
    queue(out, countingSignal(220));
    return finish(out);
  },

  async cycles() {
    let done = 0;
    const mebibyte = countingSignal(2 ** 18);
    const cycle = async (i) => {
      const out = await WaveOut.open({ ...options, onDone: () => done++ });
      queue(out, mebibyte);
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
