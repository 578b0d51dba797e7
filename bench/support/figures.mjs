// Medians, spreads and the tables that show them.

export function median(values) {
  const sorted = values.filter(Number.isFinite).sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const rounded = (value) =>
  String(Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3)));

/** "median (least–most)", or a dash if nothing was measured. */
export function spread(values) {
  const known = values.filter(Number.isFinite);
  if (known.length === 0) return '–';
  const [middle, least, most] = [median(known), Math.min(...known), Math.max(...known)].map(
    (value) => rounded(Math.abs(value) < 0.005 ? 0 : value),
  );
  return least === most ? middle : `${middle} (${least} to ${most})`;
}

export function printTable(title, head, rows) {
  const lines = [head, head.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`);
  console.log(`\n### ${title}\n\n${lines.join('\n')}`);
}

/** A line of the table of targets. */
export function target(measure, value, relation, bound, unit) {
  const isMet = relation === 'at most' ? value <= bound : value >= bound;
  const show = (number) => `${rounded(number)} ${unit}`.trim();
  return [measure, show(value), `${relation} ${show(bound)}`, isMet ? 'met' : '**missed**'];
}
