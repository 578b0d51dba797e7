import { ECHO_RATE } from '../../shared/echo-ring.js';

// The coefficients of a second-order Butterworth filter at 80 Hz.
const K = Math.tan((Math.PI * 80) / ECHO_RATE);
const B0 = 1 / (1 + Math.SQRT2 * K + K * K);
const A1 = 2 * (K * K - 1) * B0;
const A2 = (1 - Math.SQRT2 * K + K * K) * B0;

/**
 * Removes a microphone's DC offset and rumble. WebRTC runs such a filter before AEC3, but this build
 * of AEC3 leaves it out. Without it, an offset of 1% costs 16 dB of cancellation.
 */
export class HighPass {
  #first = NaN;
  #second = 0;

  /** Filters the next block in place. */
  apply(samples: Float32Array): void {
    // Start as if the first sample had always been there, or an offset would begin with a click.
    if (Number.isNaN(this.#first)) this.#first = -(this.#second = B0 * samples[0]!);
    let [first, second] = [this.#first, this.#second];
    for (let i = 0; i < samples.length; i++) {
      const input = B0 * samples[i]!;
      const output = input + first;
      first = -2 * input - A1 * output + second;
      second = input - A2 * output;
      samples[i] = output;
    }
    // In digital silence the state would decay into denormal numbers, which are slow.
    const isSettled = Math.abs(first) + Math.abs(second) < 1e-20;
    [this.#first, this.#second] = isSettled ? [0, 0] : [first, second];
  }
}
