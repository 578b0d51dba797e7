import { parseArgs } from 'node:util';
import { quote, suggestion, WavepipeError } from '@wavepipe/core';

/** A mistake on the command line. It ends the command with exit code 2. */
export class UsageError extends Error {}

export interface Flag {
  /** The name of the flag's value in the help. A flag without one is a switch. */
  readonly value?: string;
  /** Whether the value may be left out. It must then be a number, to tell it from the next word. */
  readonly isOptional?: boolean;
  readonly help: string;
}

export type Flags = Readonly<Record<string, Flag>>;

/** Runs one of the library's checks on an argument, and turns its error into a UsageError. */
export function asUsage<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof WavepipeError ? new UsageError(error.message) : error;
  }
}

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

export function parseNumber(name: string, text: string): number {
  if (NUMBER.test(text.trim())) return Number(text);
  throw new UsageError(`${name} takes a number, not ${quote(text)}.`);
}

/** A command line, parsed against a table of flags. Flags may be in any letter case. */
export class Arguments {
  readonly positionals: string[] = [];
  readonly #values = new Map<string, string[]>();

  constructor(args: readonly string[], table: Flags) {
    const flags: Flags = { ...table, help: { help: '' }, version: { help: '' } };
    const names = Object.keys(flags);
    const options = Object.fromEntries(
      names.map((name) => [name, { type: flags[name]!.value ? 'string' : 'boolean' } as const]),
    );
    const shorts = new Map([
      ['-h', '--help'],
      ['-v', '--version'],
    ]);
    const end = args.includes('--') ? args.indexOf('--') : args.length;
    const lowered = args
      .map((arg, i) =>
        i < end
          ? (shorts.get(arg.toLowerCase()) ?? arg.replace(/^--[^=]+/, (name) => name.toLowerCase()))
          : arg,
      )
      .map((arg, i) =>
        i < end &&
        arg.startsWith('--') &&
        flags[arg.slice(2)]?.isOptional &&
        !NUMBER.test(args[i + 1] ?? '')
          ? `${arg}=`
          : arg,
      );

    for (const token of parseArgs({ args: lowered, options, strict: false, tokens: true }).tokens) {
      if (token.kind === 'positional') this.positionals.push(token.value);
      if (token.kind !== 'option') continue;
      if (!names.includes(token.name)) {
        const typed = lowered[token.index]!.split('=')[0]!;
        throw new UsageError(
          `Unknown flag ${quote(typed)}.${suggestion(
            typed,
            names.map((name) => `--${name}`),
          )}`,
        );
      }
      const { value } = flags[token.name]!;
      const isMissing =
        token.value === undefined || (!token.inlineValue && token.value.startsWith('--'));
      if (value && isMissing)
        throw new UsageError(`--${token.name} needs a value: --${token.name} ${value}.`);
      if (!value && token.value !== undefined)
        throw new UsageError(`--${token.name} takes no value.`);
      this.#values.set(token.name, [...this.all(token.name), token.value ?? '']);
    }
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  all(name: string): string[] {
    return this.#values.get(name) ?? [];
  }

  text(name: string): string | undefined {
    return this.all(name).at(-1);
  }

  number(name: string): number | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : parseNumber(`--${name}`, text);
  }

  /** Returns the positional arguments, or throws unless there are from `min` to `max` of them. */
  expect(min: number, max: number, usage: string): string[] {
    const words = this.positionals;
    if (words.length > max)
      throw new UsageError(`Unexpected ${quote(words[max])}. Usage: ${usage}`);
    if (words.length < min) throw new UsageError(`An argument is missing. Usage: ${usage}`);
    return words;
  }
}
