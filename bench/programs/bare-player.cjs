// The least that a player with an audio thread can do: a Worker loads koffi and writes a.wav to libpulse.
const { isMainThread, Worker } = require('node:worker_threads');

const PA_STREAM_PLAYBACK = 1;
const PA_SAMPLE_S16LE = 3;
const SERVER_CHOOSES = 0xffffffff;
const BYTES_IN_20_MS = 3840;

function playFile() {
  const pulse = require('koffi').load('libpulse-simple.so.0');
  const open = pulse.func(
    'void *pa_simple_new(void *, str, int, void *, str, void *, void *, void *, void *)',
  );
  const spec = Uint32Array.of(PA_SAMPLE_S16LE, 48000, 2);
  // As wavepipe's stream does, this one starts as soon as it has a frame.
  const buffer = Uint32Array.of(
    SERVER_CHOOSES,
    3 * BYTES_IN_20_MS,
    4,
    BYTES_IN_20_MS,
    SERVER_CHOOSES,
  );
  const stream = open(null, 'bare', PA_STREAM_PLAYBACK, null, 'bare', spec, null, buffer, null);
  const pcm = require('node:fs').readFileSync('a.wav').subarray(44);
  pulse.func('int pa_simple_write(void *, void *, size_t, void *)')(stream, pcm, pcm.length, null);
  pulse.func('int pa_simple_drain(void *, void *)')(stream, null);
  pulse.func('void pa_simple_free(void *)')(stream);
}

if (isMainThread) void new Worker(__filename);
else playFile();
