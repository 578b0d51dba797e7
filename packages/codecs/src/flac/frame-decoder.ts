// Decodes FLAC frames as RFC 9639 specifies. The decoder on npm is not used, because it outputs
// floats, garbles most bit depths, and does not report where a frame ends. That is the only way to
// find the end of a file.
import type { Encoding } from '@wavepipe/pcm';
import { Crc } from '../reading/crc.js';
import { BitReader, type Samples } from './bit-reader.js';
import type { FlacHeader, Stereo } from './frame-header.js';
import { MAX_ORDER, predict } from './predict.js';

const CRC16 = new Crc(16, 0x8005);
const FIXED_WEIGHTS = [[], [1], [2, -1], [3, -3, 1], [4, -6, 4, -1]];
const SIDE_CHANNEL: Readonly<Record<Stereo, number>> = {
  independent: -1,
  'left-side': 1,
  'side-right': 0,
  'mid-side': 1,
};

/**
 * Returns the smallest encoding that holds `bits`. Samples are shifted into its most significant
 * bits.
 */
export function encodingFor(bits: number): Encoding {
  return bits <= 16 ? 's16le' : bits <= 24 ? 's24le' : 's32le';
}

function readPlain(reader: BitReader, to: Samples, start: number, end: number, bits: number): void {
  reader.need((end - start) * bits);
  for (let i = start; i < end; i++) to[i] = reader.signed(bits);
}

function readResiduals(reader: BitReader, to: Samples, frames: number, order: number): boolean {
  const method = reader.unsigned(2);
  const partitionFrames = frames / (1 << reader.unsigned(4));
  if (method > 1 || !Number.isInteger(partitionFrames) || partitionFrames < order) return false;
  const escape = method === 0 ? 15 : 31;
  for (let start = order, end = partitionFrames | 0; end <= frames; end += partitionFrames | 0) {
    const k = reader.unsigned(4 + method);
    if (k === escape) readPlain(reader, to, start, end, reader.unsigned(5));
    else reader.rice(to, start, end, k | 0);
    start = end;
  }
  return true;
}

/** Turns two channels that were coded together into left and right. */
function separate(a: Samples, b: Samples, frames: number, stereo: Stereo): void {
  if (stereo === 'left-side') for (let i = 0; i < frames; i++) b[i] = a[i]! - b[i]!;
  if (stereo === 'side-right') for (let i = 0; i < frames; i++) a[i] = a[i]! + b[i]!;
  if (stereo !== 'mid-side') return;
  for (let i = 0; i < frames; i++) {
    const side = b[i]!;
    const left = a[i]! + (side + (side & 1)) / 2;
    a[i] = left;
    b[i] = left - side;
  }
}

/** Does `separate` and the packing in one pass, for the commonest case: stereo of up to 16 bits. */
function packStereo16(to: Int32Array, a: Samples, b: Samples, stereo: Stereo, shift: number): void {
  const frames = to.length;
  if (stereo === 'independent') for (let i = 0; i < frames; i++) to[i] = pair(a[i]!, b[i]!, shift);
  else if (stereo === 'left-side')
    for (let i = 0; i < frames; i++) to[i] = pair(a[i]!, a[i]! - b[i]!, shift);
  else if (stereo === 'side-right')
    for (let i = 0; i < frames; i++) to[i] = pair(a[i]! + b[i]!, b[i]!, shift);
  else
    for (let i = 0; i < frames; i++) {
      const side = b[i]!;
      const right = a[i]! - (side >> 1);
      to[i] = pair(right + side, right, shift);
    }
}

function pair(left: number, right: number, shift: number): number {
  return ((left << shift) & 0xffff) | (right << (16 + shift));
}

function pack16(to: Int16Array, at: number, step: number, from: Samples, shift: number): void {
  for (let i = 0; at < to.length; i++, at += step) to[at] = from[i]! << shift;
}

function packBytes(
  to: Uint8Array,
  at: number,
  step: number,
  from: Samples,
  shift: number,
  width: number,
): void {
  for (let i = 0; at < to.length; i++, at += step) {
    const sample = from[i]! << shift;
    to[at] = sample;
    to[at + 1] = sample >> 8;
    to[at + 2] = sample >> 16;
    if (width === 4) to[at + 3] = sample >> 24;
  }
}

export class FrameDecoder {
  readonly #weights = new Int32Array(MAX_ORDER);
  #planes: Samples[] = [];
  #output = new ArrayBuffer(0);

  /**
   * Decodes the frame at the start of `bytes`. Returns undefined if it is damaged, and throws
   * `OutOfBytes` if it is incomplete. The audio is valid until the next call.
   */
  decode(
    bytes: Uint8Array,
    header: FlacHeader,
  ): { audio: Uint8Array; byteLength: number } | undefined {
    const reader = new BitReader(bytes, header.byteLength);
    const planes = this.#planesFor(header);
    for (let channel = 0; channel < header.channels; channel++) {
      const bits = header.bits + Number(channel === SIDE_CHANNEL[header.stereo]);
      if (!this.#readSubframe(reader, planes[channel]!, header.frames, bits)) return undefined;
    }
    reader.unsigned((-reader.position & 7) + 16);
    const byteLength = reader.position / 8;
    if (CRC16.of(bytes, 0, byteLength) !== 0) return undefined;
    return { audio: this.#interleave(header), byteLength };
  }

  #planesFor({ channels, frames, bits }: FlacHeader): Samples[] {
    const Plane = bits === 32 ? Float64Array : Int32Array;
    const [first] = this.#planes;
    if (!(first instanceof Plane) || first.length < frames || this.#planes.length < channels) {
      this.#planes = Array.from({ length: channels }, () => new Plane(frames));
      this.#output = new ArrayBuffer(channels * frames * 4);
    }
    return this.#planes;
  }

  #readSubframe(reader: BitReader, to: Samples, frames: number, fullBits: number): boolean {
    const type = reader.unsigned(7);
    const wastedBits = reader.unsigned(1) ? reader.unary() + 1 : 0;
    const bits = fullBits - wastedBits;
    if (bits < 1) return false;

    if (type === 0) to.fill(reader.signed(bits), 0, frames);
    else if (type === 1) readPlain(reader, to, 0, frames, bits);
    else if (!this.#readPredicted(reader, to, frames, bits, type)) return false;

    const scale = 2 ** wastedBits;
    if (scale > 1) for (let i = 0; i < frames; i++) to[i] = to[i]! * scale;
    return true;
  }

  #readPredicted(
    reader: BitReader,
    to: Samples,
    frames: number,
    bits: number,
    type: number,
  ): boolean {
    const fixed = FIXED_WEIGHTS[type - 8];
    const order = fixed?.length ?? type - 31;
    if ((!fixed && (order < 1 || order > MAX_ORDER)) || order > frames) return false;
    readPlain(reader, to, 0, order, bits);

    const weights = this.#weights.fill(0);
    let shift = 0;
    if (fixed) {
      weights.set(fixed);
    } else {
      const precision = reader.unsigned(4) + 1;
      shift = reader.signed(5) | 0;
      if (precision > 15 || shift < 0) return false;
      for (let i = 0; i < order; i++) weights[i] = reader.signed(precision);
    }
    if (!readResiduals(reader, to, frames, order)) return false;
    predict(to, frames, bits, { order, weights, shift });
    return true;
  }

  #interleave({ channels, frames, bits, stereo }: FlacHeader): Uint8Array {
    const width = Math.max(Math.ceil(bits / 8), 2);
    const shift = width * 8 - bits;
    const bytes = new Uint8Array(this.#output, 0, frames * channels * width);
    const [a, b] = this.#planes;
    if (channels === 2 && width === 2) {
      packStereo16(new Int32Array(this.#output, 0, frames), a!, b!, stereo, shift);
      return bytes;
    }
    if (stereo !== 'independent') separate(a!, b!, frames, stereo);
    for (let channel = 0; channel < channels; channel++) {
      const plane = this.#planes[channel]!;
      if (width > 2) packBytes(bytes, channel * width, channels * width, plane, shift, width);
      else
        pack16(new Int16Array(this.#output, 0, frames * channels), channel, channels, plane, shift);
    }
    return bytes;
  }
}
