#!/usr/bin/env node
// The `wavepipe` command.
import { Arguments, columns, helpText, print, runProgram, UsageError } from '@wavepipe/cli';
import { quote, suggestion, VERSION } from '@wavepipe/core';
import type { Command } from './commands/command.js';
import { pause, quit, resume, stop, volume } from './commands/controls.js';
import { convert } from './commands/convert.js';
import { device, devices } from './commands/devices.js';
import { doctor } from './commands/doctor/doctor.js';
import { play } from './commands/play.js';
import { record } from './commands/record.js';
import { status } from './commands/status.js';

const COMMANDS = new Map<string, Command>(
  Object.entries({
    play,
    record,
    status,
    stop,
    pause,
    resume,
    volume,
    devices,
    device,
    quit,
    convert,
    doctor,
  }),
);

function overview(): string {
  const rows = [...COMMANDS].map(([name, { summary }]) => [name, summary.split('\n')[0]!] as const);
  return `Usage: wavepipe COMMAND [ARGUMENTS]

Gets audio from any process to the speakers, and to it from a microphone.

Commands:
${columns(rows)}

Examples:
  ${[...play.examples.slice(0, 2), status.examples[0]].join('\n  ')}

"wavepipe COMMAND --help" lists its flags. "--version" gives the version.`;
}

/** The command is the first word, though `--name` and its value may come before it. */
function commandIndex(words: readonly string[]): number {
  const first = words[0]?.toLowerCase() ?? '';
  return first === '--name' ? 2 : first.startsWith('--name=') ? 1 : 0;
}

void runProgram('wavepipe', async (words) => {
  if (words[0]?.toLowerCase() === 'help') words = [...words.slice(1), '--help'];
  const index = commandIndex(words);
  const name = words[index];
  if (name === undefined) {
    process.stderr.write(`${overview()}\n`);
    return 2;
  }
  const command = COMMANDS.get(name.toLowerCase());
  if (!command && !name.startsWith('-')) {
    const hint =
      suggestion(name, [...COMMANDS.keys()]) ||
      (name.includes('.') ? ' To play a file: wavepipe play FILE' : '');
    throw new UsageError(`Unknown command ${quote(name)}.${hint}`);
  }

  const args = new Arguments(command ? words.toSpliced(index, 1) : words, command?.flags ?? {});
  if (args.has('version')) return print(VERSION);
  if (!command || args.has('help')) return print(command ? helpText(command) : overview());
  return command.run(args);
});
