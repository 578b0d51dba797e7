import { BINS } from './spectrum.js';

/** The echo may lag the reference by up to this many blocks of 10 ms. */
const LAGS = 50;
/** What is kept, from one block to the next, of the evidence for each lag and for each bin's gain. */
const LAG_MEMORY = 0.995;
const GAIN_MEMORY = 0.99;
/** The gains are learnt this much more slowly while somebody talks, or they would count the talker as echo. */
const TALKER_RATE = 0.1;
/** What is left of an echo's power after one block. This suits rooms that ring for up to 0.8 s. */
const REVERB_DECAY = 0.85;
/** A bin's gain is averaged with that of this many bins on each side. */
const NEIGHBOURS = 3;

const spectra = (count: number) => Array.from({ length: count }, () => new Float64Array(BINS));

/** Writes how far each bin's loudness is from its recent mean, and updates that mean. */
function findChanges(power: Float64Array, means: Float64Array, changes: Float64Array): void {
  for (let bin = 0; bin < BINS; bin++) {
    changes[bin] = Math.sqrt(Math.sqrt(power[bin]!)) - means[bin]!;
    means[bin]! += 0.3 * changes[bin]!;
  }
}

/**
 * Predicts the power spectrum of the echo from that of the reference, with one lag and a gain for
 * each bin. It ignores phase, so it is coarse, but drifting clocks and pure tones do not upset it.
 */
export class EchoModel {
  readonly echoPower = new Float64Array(BINS);

  /** The reference's recent spectra and their changes, newest first. */
  readonly #references = spectra(LAGS);
  readonly #referenceChanges = spectra(LAGS);
  readonly #referenceMeans = new Float64Array(BINS);
  readonly #micChanges = new Float64Array(BINS);
  readonly #micMeans = new Float64Array(BINS);
  /** For each lag, how well the microphone's changes have matched the reference's. */
  readonly #matches = new Float64Array(LAGS);
  /** The reference at the best lag, with the room's reverberation. */
  readonly #delayed = new Float64Array(BINS);
  /** The running sums whose ratio is each bin's least-squares gain. */
  readonly #products = new Float64Array(BINS);
  readonly #squares = new Float64Array(BINS);

  /** Learns from the next power spectra, and updates `echoPower`. */
  update(reference: Float64Array, mic: Float64Array, hasTalker: boolean): void {
    const rate = hasTalker ? TALKER_RATE : 1;
    const memory = 1 - rate * (1 - GAIN_MEMORY);
    const [delayed, products, squares] = [this.#delayed, this.#products, this.#squares];
    const lag = this.#findLag(reference, mic);
    // The true lag lies between two blocks, and the next sound must not be predicted late.
    const [atLag, newer] = [this.#references[lag]!, this.#references[Math.max(lag - 1, 0)]!];
    for (let bin = 0; bin < BINS; bin++) {
      const power = Math.max(delayed[bin]! * REVERB_DECAY, atLag[bin]!, newer[bin]!);
      delayed[bin] = power;
      products[bin] = products[bin]! * memory + rate * Math.sqrt(mic[bin]! * power);
      squares[bin] = squares[bin]! * memory + rate * power;
    }
    for (let bin = 0; bin < BINS; bin++) {
      let product = 0;
      let square = 1e-12;
      for (let k = Math.max(bin - NEIGHBOURS, 0); k <= Math.min(bin + NEIGHBOURS, BINS - 1); k++) {
        product += products[k]!;
        square += squares[k]!;
      }
      this.echoPower[bin] = (product / square) ** 2 * delayed[bin]!;
    }
  }

  #findLag(reference: Float64Array, mic: Float64Array): number {
    const [matches, micChanges] = [this.#matches, this.#micChanges];
    for (const list of [this.#references, this.#referenceChanges]) list.unshift(list.pop()!);
    this.#references[0]!.set(reference);
    findChanges(reference, this.#referenceMeans, this.#referenceChanges[0]!);
    findChanges(mic, this.#micMeans, micChanges);

    let best = 0;
    for (let lag = 0; lag < LAGS; lag++) {
      const changes = this.#referenceChanges[lag]!;
      let match = 0;
      for (let bin = 0; bin < BINS; bin++) match += micChanges[bin]! * changes[bin]!;
      matches[lag] = matches[lag]! * LAG_MEMORY + match;
      if (matches[lag]! > matches[best]!) best = lag;
    }
    return best;
  }
}
