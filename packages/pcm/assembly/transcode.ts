import {
  compressAlaw,
  compressMulaw,
  Encoding,
  expandAlaw,
  expandMulaw,
  widthOf,
} from './encodings';
import { foursFromFloats, foursToFloats } from './transcode-fours';

const SCALE_8: f64 = 128;
const SCALE_16: f64 = 32768;
const SCALE_24: f64 = 8388608;
const SCALE_32: f64 = 2147483648;

/** NaN becomes silence, and what float32 cannot hold becomes full scale. */
function finite(value: f64): f64 {
  if (abs(<f32>value) <= f32.MAX_VALUE) return value;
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

export function transcode(
  to: usize,
  toEncoding: i32,
  from: usize,
  encoding: i32,
  count: i32,
): void {
  const toWidth = widthOf(toEncoding);
  const width = widthOf(encoding);
  let i = 0;
  if (toEncoding == Encoding.F32LE) i = foursToFloats(to, from, encoding, count);
  else if (encoding == Encoding.F32LE) i = foursFromFloats(to, toEncoding, from, count);
  for (; i < count; i++) {
    write(to + i * toWidth, toEncoding, read(from + i * width, encoding));
  }
}
