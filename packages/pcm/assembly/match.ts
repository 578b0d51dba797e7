// The stretcher's search for the piece of audio that is most like another.

/** Smaller samples are set to 0, since their products would be denormal numbers, which are slow. */
const SMALLEST: f32 = 1e-15;
const LEAST_ENERGY: f64 = 1e-12;

export function fold(to: usize, from: usize, length: i32, lanes: i32, stride: i32): void {
  for (const end = to + (length << 2); to < end; to += 4) {
    let sum: f32 = 0;
    for (let frame = 0; frame < stride; frame++) {
      // The first channel counts twice, so that two channels in opposite phase do not cancel.
      let ofFrame = load<f32>(from);
      for (let lane = 0; lane < lanes; lane++, from += 4) ofFrame += load<f32>(from);
      sum += ofFrame;
    }
    store<f32>(to, select<f32>(0, sum, abs(sum) < SMALLEST));
  }
}

function dot(a: usize, b: usize, length: i32): f64 {
  let even = f32x4.splat(0);
  let odd = even;
  for (; length >= 8; length -= 8, a += 32, b += 32) {
    even = f32x4.add(even, f32x4.mul(v128.load(a), v128.load(b)));
    odd = f32x4.add(odd, f32x4.mul(v128.load(a, 16), v128.load(b, 16)));
  }
  const four = f32x4.add(even, odd);
  let sum = <f64>f32x4.extract_lane(four, 0) + f32x4.extract_lane(four, 1);
  sum += <f64>f32x4.extract_lane(four, 2) + f32x4.extract_lane(four, 3);
  for (; length > 0; length--, a += 4, b += 4) sum += load<f32>(a) * load<f32>(b);
  return sum;
}

function squareAt(samples: usize, index: i32): f64 {
  const sample = <f64>load<f32>(samples + (index << 2));
  return sample * sample;
}

export function bestMatch(wanted: usize, candidates: usize, length: i32, last: i32): i32 {
  let energy = LEAST_ENERGY;
  for (let i = 0; i < length; i++) energy += squareAt(candidates, i);
  let best = last >> 1;
  let bestScore: f64 = 0;
  for (let at = 0; at <= last; at++) {
    const product = dot(wanted, candidates + (at << 2), length);
    const score = product > 0 ? (product * product) / energy : 0;
    if (score > bestScore) {
      bestScore = score;
      best = at;
    }
    if (at < last)
      energy = max(
        energy + squareAt(candidates, at + length) - squareAt(candidates, at),
        LEAST_ENERGY,
      );
  }
  return best;
}
