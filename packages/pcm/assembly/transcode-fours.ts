// Converts to and from float32 four samples at a time, with the same results as the scalar loop in
// transcode.ts. Whole vectors are loaded and stored, so each function stops one vector short of the
// end, and returns how many samples it converted.
import { Encoding, expandAlaw, expandMulaw, isBigEndian, widthOf } from './encodings';

const ORDER = memory.data(16);
/** A swizzle gives zero for this index. */
const NO_BYTE = 0x80;

/** The swizzle that moves samples of `width` to the top of lanes of `laneBytes`, low byte first. */
function spreading(width: i32, laneBytes: i32, isBig: bool): v128 {
  for (let i = 0; i < 16; i++) {
    const byte = (i & (laneBytes - 1)) - (laneBytes - width);
    const start = (i >> ctz(laneBytes)) * width;
    store<u8>(ORDER + i, byte < 0 ? NO_BYTE : start + (isBig ? width - 1 - byte : byte));
  }
  return v128.load(ORDER);
}

/** The swizzle that lays the low `width` bytes of four lanes end to end. */
function packing(width: i32, isBig: bool): v128 {
  for (let lane = 0; lane < 4; lane++)
    for (let byte = 0; byte < width; byte++)
      store<u8>(ORDER + lane * width + byte, lane * 4 + (isBig ? width - 1 - byte : byte));
  return v128.load(ORDER);
}

/** NaN becomes silence, and an infinity full scale. */
function finiteFour(samples: v128): v128 {
  const isFinite = f32x4.le(f32x4.abs(samples), f32x4.splat(f32.MAX_VALUE));
  if (i32x4.all_true(isFinite)) return samples;
  const full = v128.bitselect(samples, f32x4.splat(1), f32x4.splat(-0));
  return v128.bitselect(samples, v128.and(full, f32x4.eq(samples, samples)), isFinite);
}

function quantizeFour(samples: v128, scale: v128, most: v128): v128 {
  const scaled = f32x4.nearest(f32x4.mul(samples, scale));
  return i32x4.trunc_sat_f32x4_s(f32x4.pmax(f32x4.pmin(scaled, most), f32x4.neg(scale)));
}

export function foursToFloats(to: usize, from: usize, encoding: i32, count: i32): i32 {
  const width = widthOf(encoding);
  const isBig = isBigEndian(encoding);
  const end = count - 16;
  let i = 0;
  if (encoding <= Encoding.S32BE) {
    const order = spreading(width, 4, isBig);
    const sign = i32x4.splat(encoding == Encoding.U8 ? i32.MIN_VALUE : 0);
    const scale = f32x4.splat(1 / 2147483648.0);
    for (; i <= end; i += 4) {
      const words = v128.xor(v128.swizzle(v128.load(from + i * width), order), sign);
      v128.store(to + (i << 2), f32x4.mul(f32x4.convert_i32x4_s(words), scale));
    }
  } else if (width == 4) {
    const order = spreading(4, 4, isBig);
    for (; i <= end; i += 4)
      v128.store(
        to + (i << 2),
        inline.always(finiteFour(v128.swizzle(v128.load(from + (i << 2)), order))),
      );
  } else if (width == 8) {
    const order = spreading(8, 8, isBig);
    for (; i <= end; i += 4) {
      const low = f32x4.demote_f64x2_zero(v128.swizzle(v128.load(from + (i << 3)), order));
      const high = f32x4.demote_f64x2_zero(v128.swizzle(v128.load(from + (i << 3), 16), order));
      v128.store(
        to + (i << 2),
        inline.always(finiteFour(v128.shuffle<f32>(low, high, 0, 1, 4, 5))),
      );
    }
  } else {
    const levels = levelsOf(encoding);
    for (; i < count; i++)
      store<f32>(to + (i << 2), load<f32>(levels + ((<i32>load<u8>(from + i)) << 2)));
  }
  return i;
}

const LEVELS = memory.data(2 * 256 * 4);
let hasLevels = false;

/** The float for each code of µ-law or A-law. */
function levelsOf(encoding: i32): usize {
  for (let code = 0; !hasLevels && code < 256; code++) {
    store<f32>(LEVELS + (code << 2), <f32>expandMulaw(code) / 32768);
    store<f32>(LEVELS + (code << 2), <f32>expandAlaw(code) / 32768, 1024);
  }
  hasLevels = true;
  return encoding == Encoding.MULAW ? LEVELS : LEVELS + 1024;
}

/**
 * A G.711 code is a small floating-point number, so its segment and step can be read from the top
 * bits of a float32's exponent and fraction.
 */
function segmentsOf(magnitudes: v128): v128 {
  return i32x4.sub(i32x4.shr_u(f32x4.convert_i32x4_s(magnitudes), 19), i32x4.splat((127 + 7) << 4));
}

function mulawFour(samples: v128): v128 {
  const biased = i32x4.add(i32x4.min_s(i32x4.abs(samples), i32x4.splat(32635)), i32x4.splat(132));
  return v128.not(
    v128.or(segmentsOf(biased), v128.and(i32x4.shr_s(samples, 31), i32x4.splat(128))),
  );
}

function alawFour(samples: v128): v128 {
  const isNegative = i32x4.shr_s(samples, 31);
  const magnitudes = v128.xor(samples, isNegative);
  const isSmall = i32x4.lt_s(magnitudes, i32x4.splat(256));
  const codes = v128.bitselect(i32x4.shr_u(magnitudes, 4), segmentsOf(magnitudes), isSmall);
  return v128.xor(v128.or(codes, v128.andnot(i32x4.splat(128), isNegative)), i32x4.splat(0x55));
}

export function foursFromFloats(to: usize, encoding: i32, from: usize, count: i32): i32 {
  const width = widthOf(encoding);
  const isBig = isBigEndian(encoding);
  const end = count - 16;
  let i = 0;
  if (encoding <= Encoding.S32BE || encoding >= Encoding.MULAW) {
    const order = packing(width, isBig);
    const sign = i32x4.splat(encoding == Encoding.U8 ? 128 : 0);
    const scale = f32x4.splat(<f32>((<u32>1) << (encoding >= Encoding.MULAW ? 15 : 8 * width - 1)));
    const most = f32x4.sub(scale, f32x4.splat(1));
    for (; i <= end; i += 4) {
      let words = inline.always(quantizeFour(v128.load(from + (i << 2)), scale, most));
      if (encoding >= Encoding.MULAW)
        words =
          encoding == Encoding.MULAW
            ? inline.always(mulawFour(words))
            : inline.always(alawFour(words));
      v128.store(to + i * width, v128.swizzle(v128.xor(words, sign), order));
    }
  } else if (width == 4) {
    const order = packing(4, isBig);
    for (; i <= end; i += 4)
      v128.store(
        to + (i << 2),
        v128.swizzle(inline.always(finiteFour(v128.load(from + (i << 2)))), order),
      );
  } else {
    const order = spreading(8, 8, isBig);
    for (; i <= end; i += 4) {
      const low = inline.always(finiteFour(v128.load(from + (i << 2))));
      const high = v128.shuffle<f32>(low, low, 2, 3, 2, 3);
      v128.store(to + (i << 3), v128.swizzle(f64x2.promote_low_f32x4(low), order));
      v128.store(to + (i << 3), v128.swizzle(f64x2.promote_low_f32x4(high), order), 16);
    }
  }
  return i;
}
