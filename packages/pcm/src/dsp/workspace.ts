import { type Encoding, ENCODINGS } from '../format.js';
import { type Address, instantiateKernels } from './kernels.js';

const PAGE_BYTES = 65536;

/** The most samples that the scratch areas hold. */
export const SCRATCH_SAMPLES = 8192;

/** The number by which the kernels know an encoding. */
export function encodingIndex(encoding: Encoding): number {
  return ENCODINGS.indexOf(encoding);
}

export const FLOAT = encodingIndex('f32le');

/**
 * The WebAssembly kernels and an allocator for their memory. `allocate` may replace the views, so
 * never keep one across it.
 */
export class Workspace {
  readonly kernels = instantiateKernels();
  bytes = new Uint8Array(0);
  view = new DataView(this.bytes.buffer);
  floats = new Float32Array(0);
  doubles = new Float64Array(0);

  // The first page holds the kernels' own constants.
  #top: Address = PAGE_BYTES;
  readonly #sizes = new Map<Address, number>();
  readonly #free = new Map<number, Address[]>();

  /** Scratch areas that all users share. Their contents last only until the next user's call. */
  readonly encodedScratch = this.allocate(SCRATCH_SAMPLES * 8);
  readonly floatScratch = this.allocate(SCRATCH_SAMPLES * 8);
  readonly argumentScratch = this.allocate(64);

  /** Returns zeroed memory. Sizes are rounded to powers of two, so that freed blocks fit again. */
  allocate(byteLength: number): Address {
    const size = (2 ** Math.ceil(Math.log2(Math.max(byteLength, 64)))) | 0;
    const reused = this.#free.get(size)?.pop();
    if (reused !== undefined) {
      this.bytes.fill(0, reused, reused + byteLength);
      return reused;
    }
    const address = this.#top;
    // The spare bytes are for kernels that load a whole vector at the end of a block.
    const end = address + size + 64;
    if (end > this.bytes.length) this.#grow(end);
    this.#top = end;
    this.#sizes.set(address, size);
    return address;
  }

  free(address: Address): void {
    const size = this.#sizes.get(address);
    if (size === undefined) return;
    const list = this.#free.get(size);
    if (list) list.push(address);
    else this.#free.set(size, [address]);
  }

  #grow(byteLength: number): void {
    const { memory } = this.kernels;
    // Growing can pause the thread for a garbage collection, so grow in large steps. Untouched
    // pages cost nothing.
    const wanted = byteLength + Math.min(byteLength, 2 ** 26);
    memory.grow(Math.ceil((wanted - memory.buffer.byteLength) / PAGE_BYTES));
    this.bytes = new Uint8Array(memory.buffer);
    this.view = new DataView(memory.buffer);
    this.floats = new Float32Array(memory.buffer);
    this.doubles = new Float64Array(memory.buffer);
  }
}
