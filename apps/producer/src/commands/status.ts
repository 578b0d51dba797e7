import { setTimeout as delay } from 'node:timers/promises';
import { stripVTControlCharacters } from 'node:util';
import { clockTime, isScreen, LiveLines, meter, paint, print, shorten } from '@wavepipe/cli';
import { type DeviceStatus, printable } from '@wavepipe/core';
import { describeFormat } from '@wavepipe/pcm';
import type { Player, PlayerStatus, RecordingStatus, StreamStatus } from '@wavepipe/transport';
import { type Command, NAME_FLAG, onInterrupt, withPlayer } from './command.js';

const SCREEN_REFRESH_MS = 100;
const PIPE_REFRESH_MS = 1000;

function deviceLines({
  name,
  backend,
  state,
  rate,
  channels,
  latencyMs,
  underruns,
  realtime,
  problem,
}: DeviceStatus): string[] {
  const colour = state === 'open' ? 'green' : state === 'closed' ? 'dim' : 'red';
  const format = rate === undefined ? [] : [`${rate} Hz, ${channels} ch, latency ${latencyMs} ms`];
  const facts = [
    ...format,
    `${underruns} underrun${underruns === 1 ? '' : 's'}`,
    `${realtime ? 'real-time' : 'normal'} priority`,
  ];
  return [
    `Device  ${printable(name)} (${backend}), ${paint(colour, state)}`,
    `        ${facts.join(', ')}`,
    ...(problem ? [`        ${paint('red', printable(problem))}`] : []),
  ];
}

/** There is a column for the device only if some stream is not on the player's own. */
function streamTable(streams: readonly StreamStatus[], ownDevice: string): string[] {
  const hasOthers = streams.some(({ device = ownDevice }) => device !== ownDevice);
  const rows = streams.map(({ id, name, state, position, bufferedMs, level, format, device }) => [
    String(id),
    shorten(printable(name), 16),
    state,
    `${clockTime(position.ms)}.${Math.floor(position.ms / 100) % 10}`,
    `${Math.round(bufferedMs)} ms`,
    meter(level, 8),
    describeFormat(format).replace(' Hz', ''),
    hasOthers ? printable(device ?? '') : '',
  ]);
  const table = [
    ['ID', 'NAME', 'STATE', 'POSITION', 'BUFFER', 'LEVEL', 'FORMAT', hasOthers ? 'DEVICE' : ''],
    ...rows,
  ];
  const width = (cell = '') => stripVTControlCharacters(cell).length;
  // The state and the buffer keep their widths, so that a live table holds still.
  const widths = [0, 0, 7, 0, 7, 0, 0, 0].map((least, i) =>
    Math.max(least, ...table.map((row) => width(row[i]))),
  );
  return table.map((row) =>
    row
      .map((cell, i) => cell + ' '.repeat(widths[i]! - width(cell)))
      .join('  ')
      .trimEnd(),
  );
}

function recordingLine({
  id,
  name,
  from,
  device,
  cancelEcho,
  state,
  position,
  lost,
}: RecordingStatus): string {
  const source = from === 'mix' ? 'the mix' : printable(device);
  const facts = [
    state === 'recording' ? clockTime(position.ms) : state,
    ...(cancelEcho ? ['echo cancelled'] : []),
    ...(lost.frames > 0 ? [`${Math.round(lost.ms)} ms lost`] : []),
  ];
  return `${paint('red', 'Recording')} ${id}  ${shorten(printable(name), 16)}, from ${source}: ${facts.join(', ')}`;
}

function describe({
  version,
  pid,
  socket = '',
  device,
  streams,
  recordings = [],
}: PlayerStatus): string[] {
  return [
    `Player  wavepiped ${version}, pid ${pid}`,
    `Socket  ${printable(socket)}`,
    ...deviceLines(device),
    '',
    ...(streams.length > 0 ? streamTable(streams, printable(device.name)) : ['No streams.']),
    ...(recordings.length > 0 ? ['', ...recordings.map(recordingLine)] : []),
  ];
}

async function watch(player: Player, asJson: boolean): Promise<void> {
  const screen = isScreen(process.stdout) && !asJson ? new LiveLines(process.stdout) : undefined;
  const interruption = new AbortController();
  onInterrupt(() => interruption.abort());
  try {
    while (!interruption.signal.aborted) {
      const now = await player.status();
      if (screen) screen.draw(describe(now));
      else await print(asJson ? JSON.stringify(now) : `${describe(now).join('\n')}\n`);
      await delay(screen ? SCREEN_REFRESH_MS : PIPE_REFRESH_MS, undefined, interruption).catch(
        () => {},
      );
    }
  } finally {
    if (screen) await print('');
  }
}

export const status: Command = {
  usage: 'wavepipe status [FLAGS]',
  summary: "Show the player's socket, device, streams and recordings.",
  flags: {
    json: { help: 'Print JSON; with --watch, one line a second' },
    watch: { help: 'Keep updating, with level meters, until Ctrl-C' },
    ...NAME_FLAG,
  },
  examples: ['wavepipe status --watch', 'wavepipe status --json | jq .socket'],

  run(args) {
    args.expect(0, 0, this.usage);
    return withPlayer(args, async (player) => {
      if (args.has('watch')) return watch(player, args.has('json'));
      const now = await player.status();
      await print(args.has('json') ? JSON.stringify(now, null, 2) : describe(now).join('\n'));
    });
  },
};
