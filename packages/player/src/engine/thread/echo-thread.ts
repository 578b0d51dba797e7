// An echo canceller's program: WebRTC's AEC3, on each block that the audio thread offers.
import { workerData } from 'node:worker_threads';
import loadAec3 from '@ennuicastr/webrtcaec3.js';
import { ECHO_FRAMES, ECHO_RATE, EchoRing } from '../../shared/echo-ring.js';
import { ThreadSignals } from '../../shared/thread-signals.js';

const ring = new EchoRing(workerData.ring as SharedArrayBuffer);
const signals = new ThreadSignals(workerData.signals as SharedArrayBuffer);
const { AEC3 } = await loadAec3();
// Loading it adds listeners that would keep this thread's faults from its owner.
process.removeAllListeners('uncaughtException').removeAllListeners('unhandledRejection');

const canceller = new AEC3(ECHO_RATE, 1, 1);
const clean = new Float32Array(ECHO_FRAMES);
const half = (at: number) => [ring.samples.subarray(at, at + ECHO_FRAMES)];

for (;;) {
  ring.awaitOffer();
  const block = ring.cleaned;
  canceller.analyze(half(ring.referenceAt(block)));
  canceller.process([clean], half(ring.microphoneAt(block)));
  ring.samples.set(clean, ring.microphoneAt(block));
  ring.finishBlock();
  if (ring.cleaned === ring.offered) signals.wake();
}
