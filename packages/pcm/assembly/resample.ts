import { blendRow } from './filter';

function total(a: v128, b: v128): f32 {
  const four = f32x4.add(a, b);
  const two = f32x4.add(four, v128.shuffle<f32>(four, four, 2, 3, 0, 1));
  return f32x4.extract_lane(two, 0) + f32x4.extract_lane(two, 1);
}

function filterOne(to: usize, from: usize, row: usize, rowBytes: usize): void {
  let a = f32x4.splat(0);
  let b = a;
  let c = a;
  let d = a;
  for (const end = row + rowBytes; row < end; row += 64, from += 64) {
    a = f32x4.add(a, f32x4.mul(v128.load(from), v128.load(row)));
    b = f32x4.add(b, f32x4.mul(v128.load(from, 16), v128.load(row, 16)));
    c = f32x4.add(c, f32x4.mul(v128.load(from, 32), v128.load(row, 32)));
    d = f32x4.add(d, f32x4.mul(v128.load(from, 48), v128.load(row, 48)));
  }
  store<f32>(to, total(f32x4.add(a, c), f32x4.add(b, d)));
}

/** Two lanes share each load of the coefficients. */
function filterTwo(to: usize, left: usize, right: usize, row: usize, rowBytes: usize): void {
  let leftA = f32x4.splat(0);
  let leftB = leftA;
  let rightA = leftA;
  let rightB = leftA;
  for (const end = row + rowBytes; row < end; row += 64, left += 64, right += 64) {
    let a = v128.load(row);
    let b = v128.load(row, 16);
    leftA = f32x4.add(leftA, f32x4.mul(v128.load(left), a));
    leftB = f32x4.add(leftB, f32x4.mul(v128.load(left, 16), b));
    rightA = f32x4.add(rightA, f32x4.mul(v128.load(right), a));
    rightB = f32x4.add(rightB, f32x4.mul(v128.load(right, 16), b));
    a = v128.load(row, 32);
    b = v128.load(row, 48);
    leftA = f32x4.add(leftA, f32x4.mul(v128.load(left, 32), a));
    leftB = f32x4.add(leftB, f32x4.mul(v128.load(left, 48), b));
    rightA = f32x4.add(rightA, f32x4.mul(v128.load(right, 32), a));
    rightB = f32x4.add(rightB, f32x4.mul(v128.load(right, 48), b));
  }
  store<f32>(to, total(leftA, leftB));
  store<f32>(to, total(rightA, rightB), 4);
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
  for (let i = 0; i < frames; i++, to += lanes << 2) {
    inline.always(filterFrame(to, from, laneBytes, lanes, table + ((row * taps) << 2), taps));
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
