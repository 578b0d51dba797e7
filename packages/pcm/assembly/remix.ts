// Denormals make a filter many times slower on some processors, and huge values overflow its sums.
const SMALLEST: f32 = 1e-20;
const LARGEST: f32 = 1e9;

/** Sets a tiny sample to 0, and clamps a huge one. */
function tame(sample: f32): f32 {
  const size = abs(sample);
  return select<f32>(
    0,
    select<f32>(copysign(LARGEST, sample), sample, size > LARGEST),
    size < SMALLEST,
  );
}

function tameFour(samples: v128): v128 {
  const bounded = f32x4.pmax(f32x4.pmin(samples, f32x4.splat(LARGEST)), f32x4.splat(-LARGEST));
  return v128.andnot(bounded, f32x4.lt(f32x4.abs(samples), f32x4.splat(SMALLEST)));
}

/** Copies one channel of mono or stereo audio, four frames at a time. Returns the frames copied. */
function pickQuickly(to: usize, from: usize, channels: i32, frames: i32): i32 {
  let i = 0;
  for (; channels <= 2 && i + 4 <= frames; i += 4, from += channels << 4) {
    let samples = v128.load(from);
    if (channels == 2) samples = v128.shuffle<f32>(samples, v128.load(from, 16), 0, 2, 4, 6);
    v128.store(to + (i << 2), tameFour(samples));
  }
  return i;
}

export function remix(
  to: usize,
  laneBytes: usize,
  lanes: i32,
  from: usize,
  channels: i32,
  frames: i32,
  matrix: usize,
): void {
  const frameBytes = channels << 2;
  for (let lane = 0; lane < lanes; lane++, to += laneBytes) {
    if (!matrix) {
      const first = from + (lane << 2);
      for (let i = pickQuickly(to, first, channels, frames); i < frames; i++) {
        store<f32>(to + (i << 2), tame(load<f32>(first + i * frameBytes)));
      }
      continue;
    }
    const weights = matrix + lane * frameBytes;
    for (let i = 0, at = from; i < frames; i++, at += frameBytes) {
      let sum: f32 = 0;
      for (let offset = 0; offset < frameBytes; offset += 4) {
        sum += tame(load<f32>(at + offset)) * load<f32>(weights + offset);
      }
      store<f32>(to + (i << 2), sum);
    }
  }
}

export function interleave(
  to: usize,
  from: usize,
  laneBytes: usize,
  lanes: i32,
  frames: i32,
): void {
  let done = 0;
  for (; lanes == 2 && done + 4 <= frames; done += 4, to += 32, from += 16) {
    const left = v128.load(from);
    const right = v128.load(from + laneBytes);
    v128.store(to, v128.shuffle<f32>(left, right, 0, 4, 1, 5));
    v128.store(to, v128.shuffle<f32>(left, right, 2, 6, 3, 7), 16);
  }
  for (let lane = 0; lane < lanes; lane++, from += laneBytes) {
    for (let i = 0, at = to + (lane << 2); i < frames - done; i++, at += lanes << 2) {
      store<f32>(at, load<f32>(from + (i << 2)));
    }
  }
}
