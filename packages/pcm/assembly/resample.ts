import { blendRow } from './filter';

function total(a: v128, b: v128): f32 {
  const four = f32x4.add(a, b);
  const two = f32x4.add(four, v128.shuffle<f32>(four, four, 2, 3, 0, 1));
  return f32x4.extract_lane(two, 0) + f32x4.extract_lane(two, 1);
}

// The three filter functions add in the same order, so they give identical samples.

function filterOne(to: usize, from: usize, row: usize, rowBytes: usize): void {
  let even = f32x4.splat(0);
  let odd = even;
  for (const end = row + rowBytes; row < end; row += 64, from += 64) {
    even = f32x4.add(even, f32x4.mul(v128.load(from), v128.load(row)));
    odd = f32x4.add(odd, f32x4.mul(v128.load(from, 16), v128.load(row, 16)));
    even = f32x4.add(even, f32x4.mul(v128.load(from, 32), v128.load(row, 32)));
    odd = f32x4.add(odd, f32x4.mul(v128.load(from, 48), v128.load(row, 48)));
  }
  store<f32>(to, total(even, odd));
}

/** Filters two lanes at once, so that each coefficient is loaded only once. */
function filterTwo(to: usize, left: usize, right: usize, row: usize, rowBytes: usize): void {
  let leftA = f32x4.splat(0);
  let leftB = leftA;
  let rightA = leftA;
  let rightB = leftA;
  for (const end = row + rowBytes; row < end; row += 32, left += 32, right += 32) {
    const a = v128.load(row);
    const b = v128.load(row, 16);
    leftA = f32x4.add(leftA, f32x4.mul(v128.load(left), a));
    leftB = f32x4.add(leftB, f32x4.mul(v128.load(left, 16), b));
    rightA = f32x4.add(rightA, f32x4.mul(v128.load(right), a));
    rightB = f32x4.add(rightB, f32x4.mul(v128.load(right, 16), b));
  }
  store<f32>(to, total(leftA, leftB));
  store<f32>(to, total(rightA, rightB), 4);
}

/**
 * Filters four windows at once, so that each coefficient is loaded only once. They start 0, `near`,
 * `far` and `near + far` bytes after `from`, and their results are placed likewise after `to`.
 */
function filterFour(
  to: usize,
  toNear: usize,
  toFar: usize,
  from: usize,
  near: usize,
  far: usize,
  row: usize,
  rowBytes: usize,
): void {
  let evenA = f32x4.splat(0);
  let evenB = evenA;
  let evenC = evenA;
  let evenD = evenA;
  let oddA = evenA;
  let oddB = evenA;
  let oddC = evenA;
  let oddD = evenA;
  let a = from;
  let b = from + near;
  let c = from + far;
  let d = from + near + far;
  for (const end = row + rowBytes; row < end; row += 32, a += 32, b += 32, c += 32, d += 32) {
    const even = v128.load(row);
    evenA = f32x4.add(evenA, f32x4.mul(v128.load(a), even));
    evenB = f32x4.add(evenB, f32x4.mul(v128.load(b), even));
    evenC = f32x4.add(evenC, f32x4.mul(v128.load(c), even));
    evenD = f32x4.add(evenD, f32x4.mul(v128.load(d), even));
    // This is never true. Without a branch here, V8 does all the loads first and runs out of
    // registers.
    if (row == 0) break;
    const odd = v128.load(row, 16);
    oddA = f32x4.add(oddA, f32x4.mul(v128.load(a, 16), odd));
    oddB = f32x4.add(oddB, f32x4.mul(v128.load(b, 16), odd));
    oddC = f32x4.add(oddC, f32x4.mul(v128.load(c, 16), odd));
    oddD = f32x4.add(oddD, f32x4.mul(v128.load(d, 16), odd));
  }
  store<f32>(to, total(evenA, oddA));
  store<f32>(to + toNear, total(evenB, oddB));
  store<f32>(to + toFar, total(evenC, oddC));
  store<f32>(to + toNear + toFar, total(evenD, oddD));
}

function filterFrame(
  to: usize,
  from: usize,
  laneBytes: usize,
  lanes: i32,
  row: usize,
  taps: i32,
): void {
  for (; lanes >= 2; lanes -= 2, to += 8, from += 2 * laneBytes) {
    inline.always(filterTwo(to, from, from + laneBytes, row, taps << 2));
  }
  if (lanes) inline.always(filterOne(to, from, row, taps << 2));
}

/**
 * Makes `frames` that all use one row of coefficients, and lie `toStep` and `fromStep` bytes apart.
 */
function filterPhase(
  to: usize,
  toStep: usize,
  from: usize,
  fromStep: usize,
  laneBytes: usize,
  lanes: i32,
  frames: i32,
  row: usize,
  taps: i32,
): void {
  if (lanes == 1) {
    for (; frames >= 4; frames -= 4, to += 4 * toStep, from += 4 * fromStep)
      inline.always(
        filterFour(to, toStep, 2 * toStep, from, fromStep, 2 * fromStep, row, taps << 2),
      );
  } else if (lanes == 2) {
    for (; frames >= 2; frames -= 2, to += 2 * toStep, from += 2 * fromStep)
      inline.always(filterFour(to, 4, toStep, from, laneBytes, fromStep, row, taps << 2));
  }
  for (; frames > 0; frames--, to += toStep, from += fromStep)
    inline.always(filterFrame(to, from, laneBytes, lanes, row, taps));
}

export function resampleExact(
  to: usize,
  from: usize,
  laneBytes: usize,
  lanes: i32,
  frames: i32,
  table: usize,
  rows: i32,
  taps: i32,
  row: i32,
  rowStep: i32,
): void {
  const wholeBytes = (rowStep / rows) << 2;
  const rest = rowStep % rows;
  // Each row is used again after `rows` frames of output, which is `rowStep` frames of input.
  for (let i = 0; i < min(frames, rows); i++, to += lanes << 2) {
    const count = (frames - i + rows - 1) / rows;
    const coefficients = table + ((row * taps) << 2);
    inline.always(
      filterPhase(
        to,
        (rows * lanes) << 2,
        from,
        rowStep << 2,
        laneBytes,
        lanes,
        count,
        coefficients,
        taps,
      ),
    );
    from += wholeBytes;
    row += rest;
    if (row >= rows) {
      row -= rows;
      from += 4;
    }
  }
}

export function resampleSteered(
  to: usize,
  from: usize,
  laneBytes: usize,
  lanes: i32,
  frames: i32,
  table: usize,
  rows: i32,
  taps: i32,
  spareRow: usize,
  motion: usize,
): void {
  let phase = load<f64>(motion);
  const step = load<f64>(motion, 8);
  const unit = load<f64>(motion, 16);
  for (let i = 0; i < frames; i++, to += lanes << 2) {
    blendRow(spareRow, table, rows, taps, phase / unit);
    inline.always(filterFrame(to, from, laneBytes, lanes, spareRow, taps));
    phase += step;
    const whole = floor(phase / unit);
    phase -= whole * unit;
    from += (<i32>whole) << 2;
  }
}
