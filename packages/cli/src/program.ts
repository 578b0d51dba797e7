import { codeOf, messageOf, printable } from '@wavepipe/core';
import { type Flags, UsageError } from './flags.js';

export interface Manual {
  readonly usage: string;
  readonly summary: string;
  readonly flags: Flags;
  readonly examples: readonly string[];
}

/** Lays rows out in two columns, the first as wide as its widest entry. */
export function columns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

export function helpText({ usage, summary, flags, examples }: Manual): string {
  const rows = Object.entries(flags).map(
    ([name, { value = '', isOptional, help }]) =>
      [`--${name} ${isOptional ? `[${value}]` : value}`.trim(), help] as const,
  );
  const flagLines = columns([...rows, ['--help, --version', 'Show this help, or the version']]);
  return `Usage: ${usage}\n\n${summary}\n\nFlags:\n${flagLines}\n\nExamples:\n  ${examples.join('\n  ')}`;
}

/** Writes one line on stderr, with any control characters escaped. */
export function complain(program: string, message: string): void {
  process.stderr.write(`${program}: ${printable(message)}\n`);
}

/** Runs a command, and ends the process with its code: 0 done, 1 failed, 2 wrong usage. */
export async function runProgram(
  program: string,
  main: (args: string[]) => Promise<number | void>,
): Promise<never> {
  let code: number;
  try {
    code = (await main(process.argv.slice(2))) ?? 0;
  } catch (error) {
    code = error instanceof UsageError ? 2 : 1;
    // EPIPE only means that a reader such as `head` has closed the pipe, so it is not reported.
    if (codeOf(error) !== 'EPIPE') complain(program, messageOf(error));
    if (code === 2) process.stderr.write(`Try "${program} --help".\n`);
    if (process.env.WAVEPIPE_DEBUG) console.error(error);
  }
  // Flush the output and exit explicitly, since an open pipe on stdin would keep the process alive.
  await Promise.all(
    [process.stdout, process.stderr].map(
      (out) => out.writableLength > 0 && new Promise((done) => out.write('', done)),
    ),
  );
  process.exit(code);
}

/** Writes a line on stdout. */
export function print(text: string): Promise<void> {
  return writeOut(`${text}\n`);
}

/** Resolves when stdout has taken the data. */
export function writeOut(data: string | Uint8Array): Promise<void> {
  // The write's callback gets any error. Without a listener it would also be an uncaught exception.
  if (process.stdout.listenerCount('error') === 0) process.stdout.on('error', () => {});
  return new Promise((resolve, reject) =>
    process.stdout.write(data, (error) => (error ? reject(error) : resolve())),
  );
}
