import { ECHO_FRAMES } from '../../shared/echo-ring.js';
import { EchoModel } from './echo-model.js';
import { BINS, Spectrum } from './spectrum.js';

/** A bin of the microphone holds a talker if it has this many times the predicted echo's power. */
const TALKER_RATIO = 8;
/** The gate is open while more than this share of AEC3's output lies in a talker's bins. */
const OPEN_SHARE = 0.15;
/** A block with this share, and this power (-45 dBFS), keeps the gate open for HOLD_BLOCKS. */
const HOLD_SHARE = 0.5;
const HOLD_POWER = 3e-5;
const HOLD_BLOCKS = 30;
const CLOSED_GAIN = 0.03;
/** After this many blocks of a silent reference, no echo is left and the gate does no work. */
const QUIET_BLOCKS = 100;

/**
 * Attenuates AEC3's output while that is nothing but echo. AEC3 lets echo through when it has not
 * found the delay yet, when the delay changes, and when only pure tones have been played. The gate
 * acts on whole blocks, so it adds no delay, and a talker opens it.
 */
export class LeakGate {
  readonly #reference = new Spectrum();
  readonly #mic = new Spectrum();
  readonly #output = new Spectrum();
  readonly #model = new EchoModel();
  #quietBlocks = QUIET_BLOCKS;
  #holdBlocks = 0;
  #gain = 1;

  /** Changes one block of AEC3's `output` in place, given the blocks that AEC3 made it from. */
  apply(reference: Float32Array, mic: Float32Array, output: Float32Array): void {
    this.#quietBlocks = reference.some(Boolean) ? 0 : this.#quietBlocks + 1;
    const isOpen = this.#quietBlocks > QUIET_BLOCKS || this.#hasTalker(reference, mic, output);
    const from = this.#gain;
    const to = (this.#gain = isOpen ? 1 : CLOSED_GAIN);
    for (let i = 0; i < ECHO_FRAMES; i++) output[i]! *= from + ((to - from) * i) / ECHO_FRAMES;
  }

  #hasTalker(reference: Float32Array, mic: Float32Array, output: Float32Array): boolean {
    this.#reference.add(reference);
    this.#mic.add(mic);
    this.#output.add(output);
    this.#model.update(this.#reference.power, this.#mic.power, this.#holdBlocks > 0);

    let power = 0;
    let talkerPower = 0;
    for (let bin = 0; bin < BINS; bin++) {
      power += this.#output.power[bin]!;
      if (this.#mic.power[bin]! > TALKER_RATIO * this.#model.echoPower[bin]!)
        talkerPower += this.#output.power[bin]!;
    }
    const isClear = power > HOLD_POWER && talkerPower > HOLD_SHARE * power;
    this.#holdBlocks = isClear ? HOLD_BLOCKS : Math.max(this.#holdBlocks - 1, 0);
    return this.#holdBlocks > 0 || talkerPower >= OPEN_SHARE * power;
  }
}
