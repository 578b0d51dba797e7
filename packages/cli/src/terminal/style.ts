const CODES = { dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

/** The quietest level that a meter shows. */
const METER_FLOOR_DB = -48;

/** Whether a stream is a terminal that can redraw a line. */
export function isScreen(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== 'dumb';
}

export function paint(
  colour: keyof typeof CODES,
  text: string,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  return text && isScreen(stream) && !process.env.NO_COLOR
    ? `\x1b[${CODES[colour]}m${text}\x1b[0m`
    : text;
}

/** Formats a duration, such as `1:05` or `1:02:03`. */
export function clockTime(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  const [h, m, s] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60];
  const two = (value: number) => String(value).padStart(2, '0');
  return h > 0 ? `${h}:${two(m)}:${two(s)}` : `${m}:${two(s)}`;
}

export function progressBar(share: number, width: number, stream: NodeJS.WriteStream): string {
  const filled = Math.round(Math.min(Math.max(share, 0), 1) * width);
  return (
    paint('cyan', '━'.repeat(filled), stream) + paint('dim', '─'.repeat(width - filled), stream)
  );
}

export function meter(
  level: number,
  width: number,
  stream: NodeJS.WriteStream = process.stdout,
): string {
  const share = 1 - (20 * Math.log10(level)) / METER_FLOOR_DB;
  const lit = Math.round(Math.min(Math.max(share, 0), 1) * width);
  return (
    paint(level > 1 ? 'red' : 'green', '■'.repeat(lit), stream) +
    paint('dim', '·'.repeat(width - lit), stream)
  );
}

export function shorten(text: string, width: number): string {
  const chars = [...text];
  return chars.length <= width ? text : `${chars.slice(0, Math.max(width - 1, 0)).join('')}…`;
}
