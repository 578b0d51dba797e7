// The members must be in the order of ENCODINGS in src/format.ts.
export const enum Encoding {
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

export function widthOf(encoding: i32): i32 {
  return <i32>load<u8>(WIDTHS + encoding);
}

export function isBigEndian(encoding: i32): bool {
  return (encoding & 1) == 1;
}

export function expandMulaw(byte: i32): i32 {
  const code = ~byte;
  const magnitude = ((((code & 15) << 3) + 132) << ((code >> 4) & 7)) - 132;
  return code & 128 ? -magnitude : magnitude;
}

export function compressMulaw(sample: i32): i32 {
  const biased = min(abs(sample), 32635) + 132;
  const segment = 24 - clz(biased);
  return ~((sample < 0 ? 128 : 0) | (segment << 4) | ((biased >> (segment + 3)) & 15));
}

export function expandAlaw(byte: i32): i32 {
  const code = byte ^ 0x55;
  const segment = (code >> 4) & 7;
  const step = ((code & 15) << 4) + 8;
  const magnitude = segment ? (step + 256) << (segment - 1) : step;
  return code & 128 ? magnitude : -magnitude;
}

export function compressAlaw(sample: i32): i32 {
  const magnitude = sample < 0 ? ~sample : sample;
  const segment = max(24 - clz(magnitude), 0);
  const step = (magnitude >> max(segment + 3, 4)) & 15;
  return ((sample < 0 ? 0 : 128) | (segment << 4) | step) ^ 0x55;
}
