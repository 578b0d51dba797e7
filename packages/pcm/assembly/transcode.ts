// In the order of ENCODINGS in src/format.ts.
const enum Encoding {
  U8,
  S8,
  S16LE,
  S16BE,
  S24LE,
  S24BE,
  S32LE,
  S32BE,
  F32LE,
  F32BE,
  F64LE,
  F64BE,
  MULAW,
  ALAW,
}

const WIDTHS = memory.data<u8>([1, 1, 2, 2, 3, 3, 4, 4, 4, 4, 8, 8, 1, 1]);
const SCALE_8: f64 = 128;
const SCALE_16: f64 = 32768;
const SCALE_24: f64 = 8388608;
const SCALE_32: f64 = 2147483648;
const LARGEST_FLOAT: f64 = <f64>f32.MAX_VALUE;

function expandMulaw(byte: i32): i32 {
  const code = ~byte;
  const magnitude = ((((code & 15) << 3) + 132) << ((code >> 4) & 7)) - 132;
  return code & 128 ? -magnitude : magnitude;
}

function compressMulaw(sample: i32): i32 {
  const biased = min(abs(sample), 32635) + 132;
  const segment = 24 - clz(biased);
  return ~((sample < 0 ? 128 : 0) | (segment << 4) | ((biased >> (segment + 3)) & 15));
}

function expandAlaw(byte: i32): i32 {
  const code = byte ^ 0x55;
  const segment = (code >> 4) & 7;
  const step = ((code & 15) << 4) + 8;
  const magnitude = segment ? (step + 256) << (segment - 1) : step;
  return code & 128 ? magnitude : -magnitude;
}

function compressAlaw(sample: i32): i32 {
  const magnitude = sample < 0 ? ~sample : sample;
  const segment = max(24 - clz(magnitude), 0);
  const step = (magnitude >> max(segment + 3, 4)) & 15;
  return ((sample < 0 ? 0 : 128) | (segment << 4) | step) ^ 0x55;
}

/** NaN becomes silence, and what float32 cannot hold becomes full scale. */
function finite(value: f64): f64 {
  if (abs(value) <= LARGEST_FLOAT) return value;
  return isNaN(value) ? 0 : copysign<f64>(1, value);
}

function quantize(value: f64, scale: f64): i32 {
  return <i32>max(min(nearest(value * scale), scale - 1), -scale);
}

function read(at: usize, encoding: i32): f64 {
  switch (encoding) {
    case Encoding.U8:
      return <f64>(<i32>load<u8>(at) - 128) / SCALE_8;
    case Encoding.S8:
      return <f64>load<i8>(at) / SCALE_8;
    case Encoding.S16LE:
      return <f64>load<i16>(at) / SCALE_16;
    case Encoding.S16BE:
      return <f64>(((<i32>load<i8>(at)) << 8) | load<u8>(at, 1)) / SCALE_16;
    case Encoding.S24LE:
      return <f64>(((<i32>load<i8>(at, 2)) << 16) | load<u16>(at)) / SCALE_24;
    case Encoding.S24BE:
      return <f64>(((<i32>load<i8>(at)) << 16) | bswap<u16>(load<u16>(at, 1))) / SCALE_24;
    case Encoding.S32LE:
      return <f64>load<i32>(at) / SCALE_32;
    case Encoding.S32BE:
      return <f64>bswap<i32>(load<i32>(at)) / SCALE_32;
    case Encoding.F32LE:
      return finite(load<f32>(at));
    case Encoding.F32BE:
      return finite(reinterpret<f32>(bswap<i32>(load<i32>(at))));
    case Encoding.F64LE:
      return finite(load<f64>(at));
    case Encoding.F64BE:
      return finite(reinterpret<f64>(bswap<i64>(load<i64>(at))));
    case Encoding.MULAW:
      return <f64>expandMulaw(load<u8>(at)) / SCALE_16;
    default:
      return <f64>expandAlaw(load<u8>(at)) / SCALE_16;
  }
}

function write(at: usize, encoding: i32, value: f64): void {
  switch (encoding) {
    case Encoding.U8:
      return store<u8>(at, quantize(value, SCALE_8) + 128);
    case Encoding.S8:
      return store<i8>(at, quantize(value, SCALE_8));
    case Encoding.S16LE:
      return store<i16>(at, quantize(value, SCALE_16));
    case Encoding.S16BE:
      return store<u16>(at, bswap<u16>(<u16>quantize(value, SCALE_16)));
    case Encoding.S24LE: {
      const sample = quantize(value, SCALE_24);
      store<u16>(at, sample);
      return store<u8>(at, sample >> 16, 2);
    }
    case Encoding.S24BE: {
      const sample = quantize(value, SCALE_24);
      store<u8>(at, sample >> 16);
      return store<u16>(at, bswap<u16>(<u16>sample), 1);
    }
    case Encoding.S32LE:
      return store<i32>(at, quantize(value, SCALE_32));
    case Encoding.S32BE:
      return store<i32>(at, bswap<i32>(quantize(value, SCALE_32)));
    case Encoding.F32LE:
      return store<f32>(at, <f32>value);
    case Encoding.F32BE:
      return store<i32>(at, bswap<i32>(reinterpret<i32>(<f32>value)));
    case Encoding.F64LE:
      return store<f64>(at, value);
    case Encoding.F64BE:
      return store<i64>(at, bswap<i64>(reinterpret<i64>(value)));
    case Encoding.MULAW:
      return store<u8>(at, compressMulaw(quantize(value, SCALE_16)));
    default:
      return store<u8>(at, compressAlaw(quantize(value, SCALE_16)));
  }
}

/** Converts the commonest pairs four samples at a time, and says how many samples it did. */
function transcodeFours(to: usize, toEncoding: i32, from: usize, encoding: i32, count: i32): i32 {
  const fours = count & ~3;
  if (encoding == Encoding.S16LE && toEncoding == Encoding.F32LE) {
    const scale = f32x4.splat(<f32>(1 / SCALE_16));
    for (let i = 0; i < fours; i += 4) {
      const samples = f32x4.convert_i32x4_s(v128.load16x4_s(from + (i << 1)));
      v128.store(to + (i << 2), f32x4.mul(samples, scale));
    }
    return fours;
  }
  if (encoding != Encoding.F32LE) return 0;
  if (toEncoding != Encoding.S16LE && toEncoding != Encoding.S32LE) return 0;

  const isShort = toEncoding == Encoding.S16LE;
  const scale = f32x4.splat(<f32>(isShort ? SCALE_16 : SCALE_32));
  for (let i = 0; i < fours; i += 4) {
    const scaled = f32x4.nearest(f32x4.mul(v128.load(from + (i << 2)), scale));
    const samples = i32x4.trunc_sat_f32x4_s(scaled);
    if (isShort) v128.store64_lane(to + (i << 1), i16x8.narrow_i32x4_s(samples, samples), 0);
    else v128.store(to + (i << 2), samples);
  }
  return fours;
}

export function transcode(
  to: usize,
  toEncoding: i32,
  from: usize,
  encoding: i32,
  count: i32,
): void {
  const toWidth = <i32>load<u8>(WIDTHS + toEncoding);
  const width = <i32>load<u8>(WIDTHS + encoding);
  for (let i = transcodeFours(to, toEncoding, from, encoding, count); i < count; i++) {
    write(to + i * toWidth, toEncoding, read(from + i * width, encoding));
  }
}
