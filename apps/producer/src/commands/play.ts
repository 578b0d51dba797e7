import { basename } from 'node:path';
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
  paint,
  progressBar,
  readKeys,
  shorten,
  UsageError,
} from '@wavepipe/cli';
import { checkRange, MAX_VOLUME, type PlaybackOptions, printable } from '@wavepipe/core';
import { playAll, type Playlist } from '@wavepipe/wavepipe';
import { about, type Command, NAME_FLAG, onInterrupt, RAW_FLAGS, rawFormat } from './command.js';

const METER_WIDTH = 10;

function playbackOptions(args: Arguments): PlaybackOptions {
  const ranged = (flag: string, min: number, max: number) =>
    args.has(flag)
      ? asUsage(() => checkRange(`--${flag}`, args.number(flag), min, max))
      : undefined;
  return {
    volume: ranged('volume', 0, MAX_VOLUME),
    duck: ranged('duck', 0, 1),
    bufferMs: ranged('buffer', 1, Infinity),
    prebufferMs: ranged('prebuffer', 0, Infinity),
    fadeMs: ranged('fade', 0, 10_000),
    startAt: ranged('start-at', 0, Infinity),
    queue: args.text('queue'),
    live: args.has('live'),
  };
}

function progressLine(playlist: Playlist, width: number): string[] {
  const piece = playlist.current;
  if (!piece) return [];
  const { stderr } = process;
  const { stream, frames } = piece;
  const heard = Math.max(stream.position.frames - piece.startFrame, 0);
  const time = (count: number) => clockTime((count * 1000) / stream.format.rate);
  const times = frames === undefined ? time(heard) : `${time(heard)} / ${time(frames)}`;
  const label = shorten(printable(basename(piece.label)), Math.floor(width / 3));
  const barWidth = width - label.length - times.length - METER_WIDTH - 9;
  const bar = frames && barWidth >= 5 ? [progressBar(heard / frames, barWidth, stderr)] : [];
  const isSounding = stream.state === 'playing' || stream.state === 'ended';
  const level = isSounding
    ? meter(stream.level, METER_WIDTH, stderr)
    : paint('yellow', stream.state, stderr);
  return [[label, ...bar, times, level].join('  ')];
}

export const play: Command = {
  usage: 'wavepipe play [FILE|-]... [FLAGS]',
  summary:
    'Play files or stdin, one after another with no gap.\n' +
    'WAV, AIFF, AU, FLAC, MP3, Vorbis and Opus are built in; ffmpeg does the rest.\n' +
    'On a terminal, space pauses and Ctrl-C stops.',
  flags: {
    ...RAW_FLAGS,
    volume: { value: 'GAIN', help: 'Linear gain, from 0 to 16 (1)' },
    queue: { value: 'NAME', help: 'Wait for the others in this queue, and follow with no gap' },
    duck: { value: 'GAIN', help: 'Lower all other sound to this gain meanwhile' },
    live: { help: 'The source has its own clock: hold the delay steady' },
    buffer: { value: 'MS', help: 'How far to read ahead (2000)' },
    prebuffer: { value: 'MS', help: 'Audio to gather before starting (0)' },
    fade: { value: 'MS', help: 'The ramp on pause, stop and volume (5)' },
    'start-at': { value: 'MS', help: 'When to start, in milliseconds since 1970' },
    'no-spawn': { help: 'Fail if no player is running, instead of starting one' },
    ...NAME_FLAG,
  },
  examples: [
    'wavepipe play intro.wav song.flac',
    'espeak-ng --stdout "Hello" | wavepipe play --duck 0.2',
    'tts | wavepipe play - --rate 24000 --channels 1 --encoding s16le',
  ],

  async run(args) {
    const files = args.positionals.length > 0 ? args.positionals : ['-'];
    if (files.includes('-') && isatty(0))
      throw new UsageError('Name a file to play, or pipe audio in.');
    const options = {
      ...playbackOptions(args),
      format: rawFormat(args),
      player: args.text('name'),
      spawn: !args.has('no-spawn'),
    };
    const sources = files.map((file) =>
      file === '-' ? ([process.stdin, 'stdin'] as const) : ([file, file] as const),
    );

    const screen =
      isatty(1) && isScreen(process.stderr) && isInForeground()
        ? new LiveLines(process.stderr)
        : undefined;
    const interruption = new AbortController();
    let exitCode = 0;
    let releaseKeys: (() => void) | undefined;
    onInterrupt((code) => {
      exitCode = code;
      interruption.abort();
    });
    const report = (message: string) => {
      screen?.clear();
      complain('wavepipe', message);
    };

    try {
      await playAll(
        sources,
        { ...options, name: basename(sources[0]![1]), signal: interruption.signal },
        {
          onStart(playlist) {
            screen?.follow((width) => progressLine(playlist, width));
            if (screen && isatty(0))
              releaseKeys = readKeys(
                (key) => key === ' ' && void playlist.setPaused(!playlist.isPaused),
              );
          },
          onWarning: (message, label) => report(`warning: ${label}: ${message}`),
          onError(error, label) {
            if (interruption.signal.aborted) return;
            report(about(label, error));
            exitCode = 1;
          },
        },
      );
    } catch (error) {
      if (!interruption.signal.aborted) throw error;
    } finally {
      releaseKeys?.();
      screen?.stop();
    }
    return exitCode;
  },
};
