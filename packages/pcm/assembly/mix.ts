/** The most that one source adds to the mix, so that it cannot make the limiter mute the others. */
const CEILING: f32 = 4;

function largest(four: v128): f32 {
  return max(
    max(f32x4.extract_lane(four, 0), f32x4.extract_lane(four, 1)),
    max(f32x4.extract_lane(four, 2), f32x4.extract_lane(four, 3)),
  );
}

export function mix(
  to: usize,
  channels: i32,
  from: usize,
  lanes: i32,
  frames: i32,
  gains: usize,
): void {
  const left = load<f32>(gains);
  const right = load<f32>(gains, 4);
  const leftStep = (load<f32>(gains, 8) - left) / <f32>frames;
  const rightStep = (load<f32>(gains, 12) - right) / <f32>frames;
  let peak = load<f32>(gains, 16);
  let i = 0;

  if (channels == 2) {
    const start = f32x4(left, right, left, right);
    const step = f32x4(leftStep, rightStep, leftStep, rightStep);
    const two = f32x4.splat(2);
    const ceiling = f32x4.splat(CEILING);
    const bottom = f32x4.splat(-CEILING);
    let count = f32x4(1, 1, 2, 2);
    let peaks = f32x4.splat(peak);
    for (; i + 2 <= frames; i += 2, count = f32x4.add(count, two)) {
      let samples = v128.load(from + ((i * lanes) << 2));
      if (lanes == 1) samples = v128.shuffle<f32>(samples, samples, 0, 0, 1, 1);
      samples = f32x4.mul(samples, f32x4.add(start, f32x4.mul(step, count)));
      samples = f32x4.pmax(f32x4.pmin(samples, ceiling), bottom);
      peaks = f32x4.pmax(peaks, f32x4.abs(samples));
      v128.store(to + (i << 3), f32x4.add(v128.load(to + (i << 3)), samples));
    }
    peak = largest(peaks);
  }

  const fed = lanes == 1 ? min(channels, 2) : channels;
  for (; i < frames; i++) {
    const leftGain = left + leftStep * <f32>(i + 1);
    const rightGain = right + rightStep * <f32>(i + 1);
    for (let channel = 0; channel < fed; channel++) {
      const source = load<f32>(from + ((lanes == 1 ? i : i * lanes + channel) << 2));
      const sample = max(min(source * (channel & 1 ? rightGain : leftGain), CEILING), -CEILING);
      const at = to + ((i * channels + channel) << 2);
      store<f32>(at, load<f32>(at) + sample);
      peak = max(peak, abs(sample));
    }
  }
  store<f32>(gains, peak, 16);
}

function peakOf(samples: usize, count: i32): f32 {
  let peaks = f32x4.splat(0);
  let i = 0;
  for (; i + 4 <= count; i += 4)
    peaks = f32x4.pmax(peaks, f32x4.abs(v128.load(samples + (i << 2))));
  let peak = largest(peaks);
  for (; i < count; i++) peak = max(peak, abs(load<f32>(samples + (i << 2))));
  return peak;
}

export function limit(
  samples: usize,
  channels: i32,
  frames: i32,
  state: usize,
  holdFrames: i32,
  releaseFrames: i32,
): void {
  let gain = load<f32>(state);
  if (gain == 1 && peakOf(samples, frames * channels) <= 1) return;

  let hold = load<i32>(state, 4);
  for (let i = 0; i < frames; i++, samples += channels << 2) {
    if (hold > 0) hold--;
    else gain = min<f32>(gain + 1 / <f32>releaseFrames, 1);

    const peak = peakOf(samples, channels);
    if (peak * gain > 1) gain = 1 / peak;
    // Peaks that come near the ceiling keep the gain down too, so that a steady tone stays clean.
    if (peak > 1 && peak * gain > 0.95) hold = holdFrames;

    for (let at = samples; at < samples + (channels << 2); at += 4) {
      store<f32>(at, max<f32>(min<f32>(load<f32>(at) * gain, 1), -1));
    }
  }
  store<f32>(state, gain);
  store<i32>(state, hold, 4);
}
