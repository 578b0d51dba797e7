// An echo canceller's thread. It removes the echo from each block that the audio thread submits.
import { workerData } from 'node:worker_threads';
import loadAec3 from '@ennuicastr/webrtcaec3.js';
import { ECHO_FRAMES, EchoRing } from '../../shared/echo-ring.js';
import { ThreadSignals } from '../../shared/thread-signals.js';
import { EchoCanceller } from '../echo/echo-canceller.js';

const ring = new EchoRing(workerData.ring as SharedArrayBuffer);
const signals = new ThreadSignals(workerData.signals as SharedArrayBuffer);
const canceller = new EchoCanceller(await loadAec3());
// Loading AEC3 adds listeners that would hide this thread's errors from the main thread.
process.removeAllListeners('uncaughtException').removeAllListeners('unhandledRejection');

const half = (at: number) => ring.samples.subarray(at, at + ECHO_FRAMES);

for (;;) {
  ring.waitForBlock();
  const block = ring.cleaned;
  canceller.process(half(ring.referenceAt(block)), half(ring.microphoneAt(block)));
  ring.finishBlock();
  if (ring.cleaned === ring.submitted) signals.wake();
}
