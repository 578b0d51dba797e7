import { type BigIntStats, fstatSync, statSync } from 'node:fs';
import { isatty } from 'node:tty';
import {
  type Arguments,
  asUsage,
  clockTime,
  complain,
  isScreen,
  LiveLines,
  progressBar,
  UsageError,
  writeOut,
} from '@wavepipe/cli';
import { decode, openSource, WavFile } from '@wavepipe/codecs';
import { codeOf, quote } from '@wavepipe/core';
import {
  bytesPerFrame,
  checkFormat,
  Converter,
  type Format,
  sameFormat,
  wavEncoding,
} from '@wavepipe/pcm';
import { about, type Command, onInterrupt, RAW_FLAGS, rawFormat } from './command.js';
import { namedSource } from './named-source.js';

/** Progress is shown only for a conversion that takes longer than this. */
const QUIET_MS = 300;

interface Destination {
  write(bytes: Uint8Array): void | Promise<void>;
  finish?(): void;
}

/** Reuses one output buffer, which is safe because each result is written before the next is made. */
class ReusingConverter extends Converter {
  #buffer = new Uint8Array(0);

  protected override allocate(byteLength: number): Uint8Array {
    if (byteLength > this.#buffer.length) this.#buffer = new Uint8Array(2 * byteLength);
    return this.#buffer;
  }
}

/** Gives the output's format for an input's: whatever no flag changes is kept. */
function readChanges(args: Arguments, isWav: boolean): (from: Format) => Format {
  const [rate, channels, encoding] = [
    args.number('to-rate'),
    args.number('to-channels'),
    args.text('to-encoding'),
  ];
  const asked = asUsage(() =>
    checkFormat({ rate: rate ?? 48000, channels: channels ?? 1, encoding: encoding ?? 'u8' }),
  );
  const stored = wavEncoding(asked.encoding);
  if (isWav && stored !== asked.encoding) {
    throw new UsageError(
      `WAV cannot hold ${asked.encoding}. Use ${stored}, or an OUT of "-" for raw PCM.`,
    );
  }
  return (from) => ({
    rate: rate ?? from.rate,
    channels: channels ?? from.channels,
    encoding: encoding ? asked.encoding : isWav ? wavEncoding(from.encoding) : from.encoding,
    channelMask: (channels ?? from.channels) === from.channels ? from.channelMask : undefined,
  });
}

/** Floats are always converted, since that replaces NaN and the infinities. */
function needsNoChange({ from, to }: Converter): boolean {
  return sameFormat(from, to) && !from.encoding.startsWith('f');
}

/** Returns the stats of a path, or of `fd` if the path is "-". */
function statsOf(name: string, fd: number): BigIntStats | undefined {
  try {
    return name === '-' ? fstatSync(fd, { bigint: true }) : statSync(name, { bigint: true });
  } catch {
    // The attempt to read or write the file reports what is wrong with it.
    return undefined;
  }
}

function identify(name: string, fd: number): string | undefined {
  const stats = statsOf(name, fd);
  return stats?.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
}

function checkNames(input: string, output: string): void {
  if (input === '-' && isatty(0)) throw new UsageError('Name a file to convert, or pipe audio in.');
  if (output === '-' && isatty(1))
    throw new UsageError('Raw PCM would garble the terminal. Send it to a pipe or a file.');
  if (/\.(mp3|flac|ogg|opus|m4a|aac|aif[fc]?|au)$/i.test(output) && input !== output) {
    throw new UsageError(
      `convert writes WAV, which ${quote(output)} would be a misleading name for. Use a name that ends in .wav.`,
    );
  }
  const identity = identify(input, 0);
  if (identity && identity === identify(output, 1)) {
    throw new UsageError(
      'The output is the same file as the input, which is never overwritten. Choose another name.',
    );
  }
}

export const convert: Command = {
  usage: 'wavepipe convert IN OUT [FLAGS]',
  summary:
    'Convert anything that play reads to WAV or raw PCM.\nAn OUT of "-" is raw PCM on stdout. The format is kept unless a flag changes it.',
  flags: {
    'to-rate': { value: 'HZ', help: 'The new rate' },
    'to-channels': { value: 'N', help: 'The new number of channels' },
    'to-encoding': { value: 'E', help: 'The new encoding' },
    ...RAW_FLAGS,
  },
  examples: [
    'wavepipe convert song.flac song.wav --to-rate 48000',
    'wavepipe convert call.mp3 - --to-rate 8000 --to-encoding mulaw > call.raw',
  ],

  async run(args) {
    const [input, output] = args.expect(2, 2, this.usage) as [string, string];
    const change = readChanges(args, output !== '-');
    const raw = rawFormat(args);
    checkNames(input, output);
    // A write to a stalled named pipe blocks this thread, so no signal handler could run. There the
    // signal keeps its default action, and no progress is drawn, as nothing could clear it.
    const mayBlock = output !== '-' && statsOf(output, 1)?.isFIFO();
    if (!mayBlock) {
      // WavFile removes its unfinished file when the process exits.
      onInterrupt((code) => {
        screen?.stop();
        process.exit(code);
      });
    }

    const [source, label] = namedSource(input);
    const screen =
      !mayBlock && isatty(2) && isScreen(process.stderr)
        ? new LiveLines(process.stderr)
        : undefined;
    const startMs = performance.now();
    let converter: Converter | undefined;
    let destination: Destination | undefined;
    let [frames, total] = [0, 0];
    screen?.follow((width) => {
      if (!converter || performance.now() - startMs < QUIET_MS) return [];
      const done = clockTime((frames * 1000) / converter.from.rate);
      if (!total) return [`Converting  ${done}`];
      const percent = `${Math.min(Math.floor((frames * 100) / total), 100)}%`.padStart(4);
      return [
        `Converting  ${progressBar(frames / total, Math.max(width - 30, 5), process.stderr)}  ${percent}  ${done}`,
      ];
    });

    try {
      for await (const part of decode(openSource(source), {
        rawFormat: raw,
      })) {
        if (part.type === 'warning') {
          screen?.clear();
          complain('wavepipe', `warning: ${label}: ${part.message}`);
        } else if (part.type === 'format') {
          [frames, total] = [0, part.frames ?? 0];
          if (converter && sameFormat(converter.from, part.format)) continue;
          if (converter) await destination?.write(converter.end());
          converter = new ReusingConverter(part.format, converter?.to ?? change(part.format));
          destination ??= output === '-' ? { write: writeOut } : new WavFile(output, converter.to);
        } else if (converter) {
          frames += part.bytes.length / bytesPerFrame(converter.from);
          await destination?.write(
            needsNoChange(converter) ? part.bytes : converter.write(part.bytes),
          );
        }
      }
      if (!converter) throw new Error('There is no audio in it.');
      await destination?.write(converter.end());
      destination?.finish?.();
    } catch (error) {
      throw codeOf(error) === 'EPIPE' ? error : new Error(about(label, error), { cause: error });
    } finally {
      screen?.stop();
    }
  },
};
