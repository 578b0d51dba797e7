// Panels of bars, side by side, as an SVG. Every panel has the same rows.
import { rounded } from './figures.mjs';

const [LABELS, PANEL, ROW, TOP] = [215, 235, 22, 40];
const ROOM_FOR_VALUE = 60;

export function chart(panels) {
  const names = panels[0][1].map(([name]) => name);
  const [width, height] = [LABELS + panels.length * PANEL, TOP + names.length * ROW + 12];
  const text = (x, y, words, more = '') => `<text x="${x}" y="${y}" ${more}>${words}</text>`;
  const parts = names.map((name, row) =>
    text(LABELS - 10, TOP + row * ROW + 13, name.replaceAll('`', ''), 'text-anchor="end"'),
  );

  for (const [column, [title, bars]] of panels.entries()) {
    const x = LABELS + column * PANEL;
    const values = bars
      .map(([, value]) => value)
      .filter(Number.isFinite)
      .sort((a, b) => a - b);
    // One slow side would flatten all the rest, so a bar far past the median is cut short.
    const full = Math.min(values.at(-1), 4 * values[values.length >> 1]);
    parts.push(text(x, 24, title, 'font-weight="bold"'));
    for (const [row, [name, value]] of bars.entries()) {
      const y = TOP + row * ROW;
      const length = Math.round(
        Math.min(Math.max(value / full, 0) || 0, 1) * (PANEL - ROOM_FOR_VALUE),
      );
      const fill = name.startsWith('wavepipe') ? '#0969da' : '#9aa4ae';
      const label = Number.isFinite(value)
        ? `${value > full ? '» ' : ''}${rounded(value)}`
        : 'fails';
      parts.push(`<rect x="${x}" y="${y}" width="${length}" height="17" fill="${fill}"/>`);
      parts.push(text(x + length + 5, y + 13, label));
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="12">
<rect width="${width}" height="${height}" fill="#fff"/>
${parts.join('\n')}
</svg>
`;
}
