import { statSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { isatty } from 'node:tty';
import {
  type Arguments,
  asUsage,
  clockTime,
  complain,
  isInForeground,
  isScreen,
  LiveLines,
  meter,
  UsageError,
  writeOut,
} from '@wavepipe/cli';
import { fileError, GrowingWav } from '@wavepipe/codecs';
import { checkRange, framesIn, quote } from '@wavepipe/core';
import { bytesPerFrame, type Format, wavHeader } from '@wavepipe/pcm';
import { checkRecordRequest, DEFAULT_LIMITS, type RecordingOptions } from '@wavepipe/transport';
import { record as startRecording } from '@wavepipe/wavepipe';
import { type Command, NAME_FLAG, onInterrupt, RAW_FLAGS } from './command.js';

/** The buffer is large because a disk or a pipe can stall for seconds. */
const BUFFER_MS = 10_000;

const SILENT =
  'warning: the input gives only silence. It may be muted, or this program may not have permission to use the microphone.';

interface Destination {
  write(bytes: Uint8Array): unknown;
  close?(): unknown;
}

function readOptions(args: Arguments): RecordingOptions {
  const fields = {
    format: {
      rate: args.number('rate') ?? 48000,
      channels: args.number('channels') ?? 1,
      encoding: args.text('encoding') ?? 's16le',
    },
    device: args.text('device'),
    from: args.text('from')?.toLowerCase(),
    cancelEcho: args.has('cancel-echo'),
    muteWhilePlaying: args.text('mute-while-playing') === '' || args.number('mute-while-playing'),
    channel: args.number('channel'),
    bufferMs: BUFFER_MS,
    name: 'record',
  };
  return asUsage(() => checkRecordRequest(fields, DEFAULT_LIMITS));
}

function checkName(out: string, { device }: RecordingOptions): void {
  if (out === '-' && isatty(1))
    throw new UsageError('Audio would garble the terminal. Send it to a pipe or a file.');
  if (/\.(mp3|flac|ogg|opus|m4a|aac|aif[fc]?|au)$/i.test(out)) {
    throw new UsageError(
      `record writes WAV, so ${quote(out)} would be a misleading name. Use a name that ends in .wav.`,
    );
  }
  const [from, to] = [device?.match(/^file:(.+)/is)?.[1], out].map((path) =>
    path ? statOf(path) : undefined,
  );
  if (from && from.dev === to?.dev && from.ino === to.ino)
    throw new UsageError('The output is the same file as the input. Choose another name.');
}

function statOf(path: string) {
  try {
    return statSync(path, { bigint: true });
  } catch {
    // Opening the file reports the problem later.
    return undefined;
  }
}

const failing = (out: string) => (error: unknown) => Promise.reject(fileError('write', out, error));

/**
 * Opens an output that is not a regular file. A named pipe waits here for its reader, before the
 * microphone is opened.
 */
async function openSpecial(out: string): Promise<FileHandle | undefined> {
  if (out === '-' || (statOf(out)?.isFile() ?? true)) return undefined;
  return open(out, 'w').catch(failing(out));
}

/** An output that cannot seek gets a WAV header with no length. */
async function openDestination(
  out: string,
  file: FileHandle | undefined,
  format: Format,
  isRaw: boolean,
): Promise<Destination> {
  if (out !== '-' && !file) return new GrowingWav(out, format);
  const write = (bytes: Uint8Array) =>
    file ? file.writeFile(bytes).catch(failing(out)) : writeOut(bytes);
  if (!isRaw) await write(wavHeader(format));
  return { write, close: () => file?.close() };
}

export const record: Command = {
  usage: 'wavepipe record OUT|- [FLAGS]',
  summary:
    'Record a microphone or the player to a WAV file, until Ctrl-C.\n' +
    'An OUT of "-" is stdout: raw PCM if the whole format is given, or else WAV.',
  flags: {
    seconds: { value: 'S', help: 'Stop after this long' },
    rate: { value: 'HZ', help: 'The sample rate (48000)' },
    channels: { value: 'N', help: 'The number of channels (1)' },
    encoding: { value: 'E', help: 'The encoding (s16le)' },
    device: { value: 'DEVICE', help: "Part of an input's name, or file:PATH" },
    channel: { value: 'N', help: 'Record only this input channel, counted from 0' },
    from: { value: 'WHAT', help: "microphone, or mix for the player's output" },
    'cancel-echo': { help: "Remove the echo of the player's output" },
    'mute-while-playing': {
      value: 'MS',
      isOptional: true,
      help: 'Mute during playback and for MS after it (300)',
    },
    'no-spawn': { help: 'Fail instead of starting a player' },
    ...NAME_FLAG,
  },
  examples: [
    'wavepipe record note.wav --seconds 10',
    'wavepipe record - --rate 16000 --channels 1 --encoding s16le \\',
    '  --cancel-echo | transcribe',
    'wavepipe record show.wav --from mix --channels 2',
  ],

  async run(args) {
    const [out] = args.expect(1, 1, this.usage) as [string];
    const options = readOptions(args);
    const { format } = options;
    const isRaw = out === '-' && Object.keys(RAW_FLAGS).every((flag) => args.has(flag));
    if (!isRaw) asUsage(() => wavHeader(format));
    const seconds = asUsage(() =>
      checkRange('--seconds', args.number('seconds') ?? Infinity, 0, Infinity),
    );
    checkName(out, options);
    const special = await openSpecial(out);

    // Ctrl-C is the ordinary way to end a recording, and so is no failure once that has begun.
    const waiting = new AbortController();
    let exitCode = 0;
    let stop = (code: number) => {
      exitCode = code;
      waiting.abort();
    };
    onInterrupt((code) => stop(code));
    const mic = await startRecording({
      ...options,
      player: args.text('name'),
      spawn: !args.has('no-spawn'),
      signal: waiting.signal,
    }).catch((error: unknown) => (exitCode ? undefined : Promise.reject(error)));
    if (!mic) return exitCode;
    // The loop below throws any error, so the event can be ignored.
    const ignore = () => {};
    mic.on('error', ignore).pause();
    stop = () => void mic.stop().catch(ignore);

    const { stderr } = process;
    const screen = isScreen(stderr) && isInForeground() ? new LiveLines(stderr) : undefined;
    const warn = (message: string) => {
      screen?.clear();
      complain('wavepipe', message);
    };
    mic.on('silent', () => warn(SILENT));
    mic.on('overrun', ({ ms }) => warn(`warning: ${Math.round(ms)} ms were lost.`));
    screen?.follow((width) => [
      `Recording  ${clockTime(mic.position.ms)}  ${meter(mic.level, Math.min(Math.max(width - 22, 5), 40), stderr)}`,
    ]);

    let destination: Destination | undefined;
    try {
      destination = await openDestination(out, special, format, isRaw);
      let leftBytes = framesIn(seconds * 1000, format.rate) * bytesPerFrame(format);
      for await (const chunk of mic as AsyncIterable<Buffer>) {
        await destination.write(chunk.subarray(0, Math.min(leftBytes, chunk.length)));
        if ((leftBytes -= chunk.length) <= 0) break;
      }
    } finally {
      screen?.stop();
      await destination?.close?.();
      await mic.stop().catch(ignore);
    }
  },
};
