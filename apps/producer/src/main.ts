// The `wavepipe` command.
import { Arguments, columns, helpText, print, runProgram, UsageError } from '@wavepipe/cli';
import { quote, suggestion, VERSION } from '@wavepipe/core';
import type { Command } from './commands/command.js';

/** A command's code is loaded only when it is used, which keeps start-up short. */
const COMMANDS = new Map<string, () => Promise<Command>>(
  Object.entries({
    play: async () => (await import('./commands/play.js')).play,
    record: async () => (await import('./commands/record.js')).record,
    status: async () => (await import('./commands/status.js')).status,
    stop: async () => (await import('./commands/controls.js')).stop,
    pause: async () => (await import('./commands/controls.js')).pause,
    resume: async () => (await import('./commands/controls.js')).resume,
    volume: async () => (await import('./commands/controls.js')).volume,
    devices: async () => (await import('./commands/devices.js')).devices,
    device: async () => (await import('./commands/devices.js')).device,
    quit: async () => (await import('./commands/controls.js')).quit,
    convert: async () => (await import('./commands/convert.js')).convert,
    doctor: async () => (await import('./commands/doctor/doctor.js')).doctor,
  }),
);

async function overview(): Promise<string> {
  const rows: [string, string][] = [];
  for (const [name, load] of COMMANDS) rows.push([name, (await load()).summary.split('\n')[0]!]);
  return `Usage: wavepipe COMMAND [ARGUMENTS]

Plays and records audio through a shared player process.

Commands:
${columns(rows)}

Examples:
  wavepipe play song.mp3
  espeak-ng --stdout "Hello" | wavepipe play
  wavepipe record note.wav --seconds 5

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
    process.stderr.write(`${await overview()}\n`);
    return 2;
  }
  const command = await COMMANDS.get(name.toLowerCase())?.();
  if (!command && !name.startsWith('-')) {
    const hint =
      suggestion(name, [...COMMANDS.keys()]) ||
      (name.includes('.') ? ' To play a file: wavepipe play FILE' : '');
    throw new UsageError(`Unknown command ${quote(name)}.${hint}`);
  }

  const args = new Arguments(command ? words.toSpliced(index, 1) : words, command?.flags ?? {});
  if (args.has('version')) return print(VERSION);
  if (!command || args.has('help')) return print(command ? helpText(command) : await overview());
  return command.run(args);
});
