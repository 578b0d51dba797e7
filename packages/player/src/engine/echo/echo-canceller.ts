import type WebRtcAec3 from '@ennuicastr/webrtcaec3.js';
import { ECHO_FRAMES, ECHO_RATE } from '../../shared/echo-ring.js';
import { HighPass } from './high-pass.js';
import { LeakGate } from './leak-gate.js';

/** WebRTC's AEC3, with a high-pass filter before it and a gate after it. */
export class EchoCanceller {
  readonly #aec3: WebRtcAec3.AEC3;
  readonly #highPass = new HighPass();
  readonly #gate = new LeakGate();
  readonly #clean = new Float32Array(ECHO_FRAMES);

  constructor({ AEC3 }: WebRtcAec3.WebRtcAec3) {
    this.#aec3 = new AEC3(ECHO_RATE, 1, 1);
  }

  /** Removes the echo from one block of the microphone, in place. `reference` is what was played. */
  process(reference: Float32Array, mic: Float32Array): void {
    this.#highPass.apply(mic);
    this.#aec3.analyze([reference]);
    this.#aec3.process([this.#clean], [mic]);
    this.#gate.apply(reference, mic, this.#clean);
    mic.set(this.#clean);
  }
}
