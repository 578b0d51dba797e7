const REDRAW_MS = 80;

// Wrapping is off while drawing, so a line that is too wide is cut and the redraw stays in place.
const WRAP_OFF = '\x1b[?7l';
const WRAP_ON = '\x1b[?7h';
const CLEAR_TO_END = '\x1b[K';
const CLEAR_BELOW = '\x1b[J';

/** Lines at the foot of a terminal that are redrawn in place. */
export class LiveLines {
  readonly #stream: NodeJS.WriteStream;
  #height = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: NodeJS.WriteStream) {
    this.#stream = stream;
  }

  /** Calls `render` with the terminal's width several times a second, and draws the result. */
  follow(render: (width: number) => string[]): void {
    this.#timer = setInterval(
      () => this.draw(render(this.#stream.columns || 80)),
      REDRAW_MS,
    ).unref();
  }

  draw(lines: readonly string[]): void {
    if (lines.length === 0 && this.#height === 0) return;
    const shown = lines.slice(0, Math.max((this.#stream.rows || 24) - 1, 1));
    const up = this.#height > 1 ? `\x1b[${this.#height - 1}A` : '';
    this.#stream.write(
      `${WRAP_OFF}\r${up}${shown.join(`${CLEAR_TO_END}\n`)}${CLEAR_BELOW}${WRAP_ON}`,
    );
    this.#height = shown.length;
  }

  /** Erases the lines until the next redraw, so that ordinary output can be printed. */
  clear(): void {
    this.draw([]);
  }

  stop(): void {
    clearInterval(this.#timer);
    this.clear();
  }
}
