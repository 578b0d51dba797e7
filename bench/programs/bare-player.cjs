// The smallest player of wavepipe's design, which shows the benchmark's floor. A Worker loads koffi,
// and writes a.wav to libpulse every 20 ms. It does not mix, and keeps no position.
const { isMainThread, Worker } = require('node:worker_threads');

const PA_CONTEXT_READY = 4;
const PA_STREAM_READY = 2;
const PA_STREAM_EARLY_REQUESTS = 0x4000;
const PA_SAMPLE_S16LE = 3;
const SERVER_CHOOSES = 0xffffffff;
const CHUNK_MS = 20;
const CHUNK_BYTES = CHUNK_MS * 48 * 4;

function playFile() {
  const fs = require('node:fs');
  const pulse = require('koffi').load('libpulse.so.0');
  const call = (signature, ...args) => pulse.func(signature)(...args);
  const iterate = pulse.func('int pa_mainloop_iterate(void *, int, void *)');
  const write = pulse.func('int pa_stream_write(void *, void *, size_t, void *, int64, int)');
  const loop = call('void *pa_mainloop_new()');
  const waitUntil = (kind, object, ready) => {
    const getState = pulse.func(`int pa_${kind}_get_state(void *)`);
    while (getState(object) < ready) iterate(loop, 1, null);
    if (getState(object) !== ready) throw new Error(`The ${kind} failed.`);
  };

  const api = call('void *pa_mainloop_get_api(void *)', loop);
  const context = call('void *pa_context_new(void *, str)', api, 'bare');
  call('int pa_context_connect(void *, str, int, void *)', context, null, 0, null);
  waitUntil('context', context, PA_CONTEXT_READY);
  const spec = Uint32Array.of(PA_SAMPLE_S16LE, 48000, 2);
  const stream = call(
    'void *pa_stream_new(void *, str, void *, void *)',
    context,
    'bare',
    spec,
    null,
  );
  // These are the buffer attributes and flags of wavepipe's own stream.
  const buffer = Uint32Array.of(SERVER_CHOOSES, 3 * CHUNK_BYTES, 4, CHUNK_BYTES, SERVER_CHOOSES);
  const connect = pulse.func(
    'int pa_stream_connect_playback(void *, str, void *, int, void *, void *)',
  );
  connect(stream, null, buffer, PA_STREAM_EARLY_REQUESTS, null, null);
  waitUntil('stream', stream, PA_STREAM_READY);

  const pcm = fs.readFileSync('a.wav').subarray(44);
  fs.writeSync(1, '{"isOpen":true}\n');
  const sleepWord = new Int32Array(new SharedArrayBuffer(4));
  let dueMs = performance.now() - CHUNK_MS;
  for (let at = 0; at < pcm.length; at += CHUNK_BYTES) {
    const chunk = pcm.subarray(at, at + CHUNK_BYTES);
    write(stream, chunk, chunk.length, null, 0, 0);
    while (iterate(loop, 0, null) > 0);
    Atomics.wait(sleepWord, 0, 0, (dueMs += CHUNK_MS) - performance.now());
  }
}

if (isMainThread) void new Worker(__filename);
else playFile();
