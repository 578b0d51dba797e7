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
import {
  cacheCompiledCode,
  checkRange,
  MAX_SPEED,
  MAX_VOLUME,
  messageOf,
  MIN_SPEED,
  type PlaybackOptions,
  printable,
  quote,
} from '@wavepipe/core';
import { Playlist } from '@wavepipe/wavepipe';
import { about, type Command, NAME_FLAG, onInterrupt, RAW_FLAGS, rawFormat } from './command.js';
import { namedSource } from './named-source.js';

const METER_WIDTH = 10;

/** How far each key moves, in milliseconds. */
const SEEK_KEYS: Readonly<Record<string, number>> = {
  left: -5000,
  right: 5000,
  down: -60_000,
  up: 60_000,
};

function playbackOptions(args: Arguments): PlaybackOptions {
  const ranged = (flag: string, min: number, max: number) =>
    args.has(flag)
      ? asUsage(() => checkRange(`--${flag}`, args.number(flag), min, max))
      : undefined;
  return {
    volume: ranged('volume', 0, MAX_VOLUME),
    speed: ranged('speed', MIN_SPEED, MAX_SPEED),
    duck: ranged('duck', 0, 1),
    bufferMs: ranged('buffer', 1, Infinity),
    prebufferMs: ranged('prebuffer', 0, Infinity),
    fadeMs: ranged('fade', 0, 10_000),
    startAt: ranged('start-at', 0, Infinity),
    queue: args.text('queue'),
    device: args.text('device'),
    live: args.has('live'),
  };
}

/** Seconds, or a time such as 1:30 or 1:02:03.5. */
function startMs(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (!/^(\d+:){0,2}(\d+\.?\d*|\.\d+)$/.test(text))
    throw new UsageError(`--start takes seconds or a time such as 1:30, not ${quote(text)}.`);
  return text.split(':').reduce((sum, part) => sum * 60 + Number(part), 0) * 1000;
}

function loopCount(text: string | undefined): number | boolean {
  if (text === undefined) return false;
  if (/^(forever|inf|true)$/i.test(text)) return true;
  if (/^\d+$/.test(text) && Number(text) >= 1) return Number(text);
  throw new UsageError(`--loop takes a count of at least 1, or "forever", not ${quote(text)}.`);
}

function progressLine(playlist: Playlist, width: number): string[] {
  const { stderr } = process;
  const { track, position, state } = playlist;
  const { durationMs } = track;
  const times = [position.ms, ...(durationMs === undefined ? [] : [durationMs])]
    .map(clockTime)
    .join(' / ');
  const label = shorten(printable(basename(track.label)), Math.floor(width / 3));
  const barWidth = width - label.length - times.length - METER_WIDTH - 9;
  const bar =
    durationMs && barWidth >= 5 ? [progressBar(position.ms / durationMs, barWidth, stderr)] : [];
  const level =
    state === 'playing'
      ? meter(playlist.level, METER_WIDTH, stderr)
      : paint('yellow', state, stderr);
  return [[label, ...bar, times, level].join('  ')];
}

/** Gives the function that acts on each key. */
function keyHandler(playlist: Playlist): (key: string) => Promise<unknown> {
  let toggled = Promise.resolve();
  const toggle = () => playlist.control(playlist.state === 'paused' ? 'resume' : 'pause');
  return async (key) => {
    const stepMs = SEEK_KEYS[key];
    if (stepMs) return playlist.seek(Math.max(playlist.targetMs + stepMs, 0));
    // The player owns the pause, so each press waits for its answer to the one before.
    if (key === ' ') return (toggled = toggled.then(toggle));
  };
}

export const play: Command = {
  usage: 'wavepipe play [FILE|URL|-]... [FLAGS]',
  summary:
    'Play files, URLs or stdin, one after another with no gap.\n' +
    'WAV, AIFF, AU, FLAC, MP3, Vorbis and Opus are built in; ffmpeg does the rest.\n' +
    'On a terminal, space pauses, the arrows seek and Ctrl-C stops.',
  flags: {
    ...RAW_FLAGS,
    device: { value: 'DEVICE', help: "Part of an output's name, or file:PATH (the player's)" },
    volume: { value: 'GAIN', help: 'Linear gain, from 0 to 16 (1)' },
    start: { value: 'TIME', help: 'Where to begin: seconds, or a time such as 1:30' },
    loop: { value: 'N', help: 'How many times to play the list, or "forever" (1)' },
    speed: { value: 'X', help: 'Speed from 0.5 to 3, at the same pitch (1)' },
    queue: { value: 'NAME', help: 'Play after the others in this queue, with no gap' },
    duck: { value: 'GAIN', help: 'Lower other streams to this gain during playback' },
    live: { help: 'Keep the delay steady for a microphone or a call' },
    buffer: { value: 'MS', help: 'How far to read ahead (2000)' },
    prebuffer: { value: 'MS', help: 'Audio to buffer before starting (0)' },
    fade: { value: 'MS', help: 'The fade on pause, stop and volume changes (5)' },
    'start-at': { value: 'MS', help: 'When to start, in milliseconds since 1970' },
    'no-spawn': { help: 'Fail if no player is running, instead of starting one' },
    ...NAME_FLAG,
  },
  examples: [
    'wavepipe play intro.wav song.flac',
    'wavepipe play https://example.org/talk.mp3 --start 12:30 --speed 1.5',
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
      startMs: startMs(args.text('start')),
      loop: loopCount(args.text('loop')),
      player: args.text('name'),
      spawn: !args.has('no-spawn'),
    };
    const sources = files.map(namedSource);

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
      const playlist = new Playlist(
        sources,
        { ...options, name: basename(sources[0]![1]), signal: interruption.signal },
        {
          onWarning: (message, label) => report(`warning: ${label}: ${message}`),
          onError(error, label) {
            report(about(label, error));
            exitCode = 1;
          },
        },
      );
      screen?.follow((width) => progressLine(playlist, width));
      const obey = keyHandler(playlist);
      if (screen && isatty(0))
        releaseKeys = readKeys((key) => void obey(key).catch((error) => report(messageOf(error))));
      await playlist.result;
      if (exitCode === 0) cacheCompiledCode();
    } catch (error) {
      if (!interruption.signal.aborted) throw error;
    } finally {
      releaseKeys?.();
      screen?.stop();
    }
    return exitCode;
  },
};
