// The `wavepiped` command.
import './start-early.js';
import { once } from 'node:events';
import {
  Arguments,
  asUsage,
  complain,
  helpText,
  type Manual,
  parseNumber,
  print,
  runProgram,
  UsageError,
} from '@wavepipe/cli';
import {
  cacheCompiledCode,
  checkRange,
  messageOf,
  printable,
  quote,
  VERSION,
} from '@wavepipe/core';
import type { Encoding } from '@wavepipe/pcm';
import { type BackendName, BACKENDS, isEngineStuck, resolveOutput } from '@wavepipe/player';
import { DEFAULT_LIMITS, resolveLimits } from '@wavepipe/transport';
import { type PlayerServer, serve, type ServeOptions } from '@wavepipe/wavepipe/serve';

/** The player must exit within 2 s of being told to, even if its device never closes. */
const SHUTDOWN_MS = 1500;

const MANUAL: Manual = {
  usage: 'wavepiped [FLAGS]',
  summary:
    'The wavepipe player: mixes what its clients send, and plays it.\n"wavepipe play" starts one when none is running.',
  flags: {
    name: { value: 'NAME', help: 'A name or a socket path (WAVEPIPE_NAME, or default)' },
    device: { value: 'DEVICE', help: 'Part of a name, null or file:PATH (WAVEPIPE_DEVICE)' },
    backend: { value: 'NAME', help: `${BACKENDS.slice(0, 3).join(', ')} (WAVEPIPE_BACKEND)` },
    latency: { value: 'MS', help: "The device's buffer size (40, or 120 with winmm)" },
    'output-delay': { value: 'MS', help: 'Latency that the device does not report (0)' },
    rate: { value: 'HZ', help: "The device's rate (the first stream's, or 48000)" },
    channels: { value: 'N', help: "The device's channels (2)" },
    encoding: { value: 'ENCODING', help: 'The encoding of a file: device' },
    'keep-awake': { help: 'Keep the device running between sounds' },
    'device-timeout': { value: 'S', help: 'How long streams wait for a lost device (10)' },
    'exit-when-idle': { value: 'S', help: 'Exit after this long with no client' },
    limit: { value: 'NAME=N', help: 'Change a limit, such as maxStreams=2048' },
    'no-record': { help: 'Refuse all recording' },
    verbose: { help: 'Log dropped clients and audio library messages' },
  },
  examples: [
    'wavepiped --device usb --keep-awake',
    'wavepiped --name test --device file:out.wav',
    'wavepiped --device file:/tmp/snapfifo',
  ],
};

function readLimit(text: string): [string, number] {
  const [typed = '', value] = text.split('=');
  if (value === undefined) throw new UsageError(`--limit takes NAME=N, not ${quote(text)}.`);
  const name = Object.keys(DEFAULT_LIMITS).find(
    (known) => known.toLowerCase() === typed.toLowerCase(),
  );
  return [name ?? typed, parseNumber(`--limit ${printable(typed)}`, value)];
}

function readOptions(args: Arguments): ServeOptions {
  const msOf = (flag: string) =>
    args.has(flag) ? checkRange(`--${flag}`, args.number(flag), 0, 2_000_000) * 1000 : undefined;
  const options = {
    name: args.text('name'),
    device: args.text('device'),
    backend: args.text('backend') as BackendName | undefined,
    latencyMs: args.number('latency'),
    outputDelayMs: args.number('output-delay'),
    rate: args.number('rate'),
    channels: args.number('channels'),
    encoding: args.text('encoding') as Encoding | undefined,
    keepAwake: args.has('keep-awake'),
    deviceTimeoutMs: msOf('device-timeout'),
    record: !args.has('no-record'),
    isAutoStarted: process.env.WAVEPIPE_AUTO_STARTED === '1',
    closeWhenIdleMs: msOf('exit-when-idle'),
    limits: resolveLimits(Object.fromEntries(args.all('limit').map(readLimit))),
  };
  resolveOutput(options);
  return options;
}

function logDevice(server: PlayerServer): void {
  let lastProblem: string | undefined;
  const log = (problem: string) => {
    if (problem !== lastProblem) complain('wavepiped', problem);
    lastProblem = problem;
  };
  server.findDevice().catch((error: unknown) => server.failure ?? log(messageOf(error)));
  server.on('device', ({ state, name, problem }) => {
    if (problem) log(state === 'closed' ? problem : `The device is ${state}: ${problem}`);
    if (problem || state !== 'open' || !lastProblem) return;
    complain('wavepiped', `Playing on ${quote(name)}.`);
    lastProblem = undefined;
  });
}

/**
 * A thread that is stuck in a driver would block an ordinary exit for ever, so this uses SIGKILL.
 */
function exitInTime(server: PlayerServer): void {
  setTimeout(() => {
    complain('wavepiped', 'The audio device did not close in time.');
    server.dropClients();
    process.kill(process.pid, 'SIGKILL');
  }, SHUTDOWN_MS);
}

void runProgram('wavepiped', async (words) => {
  const args = new Arguments(words, MANUAL.flags);
  if (args.has('help')) return print(helpText(MANUAL));
  if (args.has('version')) return print(VERSION);
  args.expect(0, 0, MANUAL.usage);
  const options = asUsage(() => readOptions(args));
  if (args.has('verbose')) process.env.WAVEPIPE_DEBUG = '1';
  // The process that started the player may exit, which closes this pipe.
  process.stderr.on('error', () => {});

  const starting = serve(options);
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(
      signal,
      () =>
        void starting.then(
          (server) => server.close(),
          () => {},
        ),
    );
  }
  const server = await starting;
  const closed = once(server, 'close');
  server.on('closing', () => exitInTime(server));
  logDevice(server);
  if (args.has('verbose'))
    server.on('drop', ({ message }) => complain('wavepiped', `Dropped a client: ${message}`));
  await print(`wavepiped ${VERSION} is listening on ${printable(server.socket)}`).catch(() => {});
  await closed;
  if (server.failure) throw server.failure;
  cacheCompiledCode();
  // If the audio thread is stuck, only the timer in `exitInTime` can end the process.
  if (isEngineStuck()) await new Promise(() => {});
});
