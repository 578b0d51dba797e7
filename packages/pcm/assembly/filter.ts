/** The modified Bessel function I0, of the square root of `squared`. */
function bessel(squared: f64): f64 {
  let sum: f64 = 1;
  let term: f64 = 1;
  for (let k: f64 = 1; term > sum * 1e-11; k++) {
    term *= squared / (4 * k * k);
    sum += term;
  }
  return sum;
}

/**
 * Fills `rows + 3` rows with a Kaiser-windowed sinc. Row `r + 1` delays by `r / rows` of a frame;
 * the three spare rows are the neighbours that cubic interpolation needs.
 */
export function designFilter(table: usize, rows: i32, taps: i32, cutoff: f64, beta: f64): void {
  const half = <f64>(taps >> 1);
  const scale = cutoff / bessel(beta * beta);
  for (let row = -1; row <= rows + 1; row++) {
    for (let tap = 0; tap < taps; tap++) {
      const time = <f64>tap - (half - 1) - <f64>row / <f64>rows;
      const inside = 1 - (time * time) / (half * half);
      const angle = Math.PI * cutoff * time;
      const sinc = angle == 0 ? 1 : Math.sin(angle) / angle;
      store<f32>(table, inside < 0 ? 0 : <f32>(scale * sinc * bessel(beta * beta * inside)));
      table += 4;
    }
  }
}

/** Writes the row for a delay of `fraction` of a frame, by Lagrange interpolation of four rows. */
export function blendRow(to: usize, table: usize, rows: i32, taps: i32, fraction: f64): void {
  const place = fraction * <f64>rows;
  const row = <i32>place;
  const x = place - <f64>row;
  const weight0 = f32x4.splat(<f32>((-x * (x - 1) * (x - 2)) / 6));
  const weight1 = f32x4.splat(<f32>(((x + 1) * (x - 1) * (x - 2)) / 2));
  const weight2 = f32x4.splat(<f32>((-(x + 1) * x * (x - 2)) / 2));
  const weight3 = f32x4.splat(<f32>(((x + 1) * x * (x - 1)) / 6));

  const rowBytes = <usize>(taps << 2);
  let from = table + row * rowBytes;
  for (const end = to + rowBytes; to < end; to += 16, from += 16) {
    const outer = f32x4.add(
      f32x4.mul(v128.load(from), weight0),
      f32x4.mul(v128.load(from + 3 * rowBytes), weight3),
    );
    const inner = f32x4.add(
      f32x4.mul(v128.load(from + rowBytes), weight1),
      f32x4.mul(v128.load(from + 2 * rowBytes), weight2),
    );
    v128.store(to, f32x4.add(outer, inner));
  }
}
