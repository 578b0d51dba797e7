import { asUsage, parseNumber, UsageError } from '@wavepipe/cli';
import { checkRange, MAX_VOLUME, quote } from '@wavepipe/core';
import { type Command, NAME_FLAG, withPlayer } from './command.js';

function parseId(text: string | undefined): number | undefined {
  if (text === undefined || /^\d+$/.test(text))
    return text === undefined ? undefined : Number(text);
  throw new UsageError(`A stream's ID is a number from "wavepipe status", not ${quote(text)}.`);
}

function control(action: 'stop' | 'pause' | 'resume', verb: string): Command {
  return {
    usage: `wavepipe ${action} [ID] [FLAGS]`,
    summary: `${verb} one stream, or all of them.`,
    flags: NAME_FLAG,
    examples: [`wavepipe ${action}`, `wavepipe ${action} 3`],
    run(args) {
      const id = parseId(args.expect(0, 1, this.usage)[0]);
      return withPlayer(args, (player) => player[action](id));
    },
  };
}

export const stop = control('stop', 'Stop');
export const pause = control('pause', 'Pause');
export const resume = control('resume', 'Resume');

export const volume: Command = {
  usage: 'wavepipe volume [ID] GAIN [FLAGS]',
  summary: 'Set the linear gain of one stream, or of all.',
  flags: NAME_FLAG,
  examples: ['wavepipe volume 0.5', 'wavepipe volume 3 1'],
  run(args) {
    const words = args.expect(1, 2, this.usage);
    const gain = asUsage(() =>
      checkRange('The gain', parseNumber('The gain', words.at(-1)!), 0, MAX_VOLUME),
    );
    const id = parseId(words.at(-2));
    return withPlayer(args, (player) => player.setVolume(gain, id));
  },
};

export const quit: Command = {
  usage: 'wavepipe quit [FLAGS]',
  summary: 'End the player.',
  flags: NAME_FLAG,
  examples: ['wavepipe quit'],
  run(args) {
    args.expect(0, 0, this.usage);
    return withPlayer(args, (player) => player.quit());
  },
};
