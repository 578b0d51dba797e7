import { constants } from 'node:os';
import { type Arguments, asUsage, type Flags, type Manual, UsageError } from '@wavepipe/cli';
import { codeOf, messageOf } from '@wavepipe/core';
import { checkFormat, type Format } from '@wavepipe/pcm';
import type { Player } from '@wavepipe/transport';
import { connect } from '@wavepipe/wavepipe';

export interface Command extends Manual {
  /** Resolves with the exit code, if that is not 0. */
  run(args: Arguments): Promise<number | void>;
}

export const NAME_FLAG: Flags = {
  name: { value: 'NAME', help: "The player's name or socket path (WAVEPIPE_NAME)" },
};

export const RAW_FLAGS: Flags = {
  rate: { value: 'HZ', help: 'The sample rate of raw PCM' },
  channels: { value: 'N', help: 'The number of channels of raw PCM' },
  encoding: { value: 'E', help: 'The encoding of raw PCM: s16le, f32le, mulaw...' },
};

/**
 * The format that the flags for raw PCM give. All three are needed, since a wrong guess would play
 * noise.
 */
export function rawFormat(args: Arguments): Format | undefined {
  const missing = Object.keys(RAW_FLAGS).filter((flag) => !args.has(flag));
  if (missing.length === 3) return undefined;
  const typed = {
    rate: args.number('rate') ?? 48000,
    channels: args.number('channels') ?? 1,
    encoding: args.text('encoding') ?? 'u8',
  };
  const format = asUsage(() => checkFormat(typed));
  if (missing.length === 0) return format;
  throw new UsageError(
    `Raw PCM needs --rate, --channels and --encoding. Add --${missing.join(' and --')}.`,
  );
}

/** A message about a file. The file's name is added unless the message has it already. */
export function about(label: string, problem: unknown): string {
  return codeOf(problem) === 'FILE_ERROR' ? messageOf(problem) : `${label}: ${messageOf(problem)}`;
}

/** Calls `use` with the running player. It never starts one. */
export async function withPlayer<T>(
  args: Arguments,
  use: (player: Player) => Promise<T>,
): Promise<T> {
  const player = await connect({ name: args.text('name'), spawn: false });
  try {
    return await use(player);
  } finally {
    await player.close();
  }
}

/** Calls back with the shell's exit code when the command is interrupted. A second signal kills it. */
export function onInterrupt(handle: (exitCode: number) => void): void {
  let isInterrupted = false;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      const exitCode = 128 + constants.signals[signal];
      if (isInterrupted) process.exit(exitCode);
      isInterrupted = true;
      handle(exitCode);
    });
  }
}
