import { checkRange, MAX_TEMPO, MAX_VOLUME, MIN_TEMPO, quote, WavepipeError } from '@wavepipe/core';
import type { Fields, PlayerStatus } from '../wire/protocol.js';
import type { Host, Sink, Source } from './host.js';
import type { Permit } from './permit.js';
import type { Streams } from './streams.js';

/** What a request can reach. */
export interface Services {
  readonly host: Host;
  readonly streams: Streams;
  status(): PlayerStatus;
}

/** The requests that can also be made of other clients' streams. */
const CONTROLS = ['pause', 'resume', 'stop', 'volume'];

/** Listing and switching devices can hold up the audio thread, so they count as many messages. */
const DEVICE_REQUEST_COST = 200;

function unsupported(op: unknown): WavepipeError {
  return new WavepipeError(
    'UNSUPPORTED_REQUEST',
    `This player does not know the request ${quote(op, 40)}. It may be older than the client.`,
  );
}

/** How many control messages a request to the player counts as. */
export function costOf({ op, target }: Fields, { streams }: Services): number {
  if (op === 'devices' || op === 'inputs' || op === 'setDevice' || op === 'challenge')
    return DEVICE_REQUEST_COST;
  return target === undefined ? streams.size / 4 : 0;
}

/** Acts at once, so that a request takes effect in its place among the audio. */
export async function answerStream(sink: Sink, request: Fields): Promise<{ frames: number }> {
  switch (request.op) {
    case 'mark':
      return { frames: await sink.mark() };
    case 'pause':
    case 'resume':
      return { frames: await sink.setPaused(request.op === 'pause') };
    case 'flush':
      return { frames: await sink.flush() };
    case 'stop':
      return { frames: await sink.stop() };
    case 'speed':
      return {
        frames: await sink.setSpeed(checkRange('speed', request.speed, MIN_TEMPO, MAX_TEMPO)),
      };
    case 'watch':
      sink.watch();
      return { frames: sink.report.frames };
    case 'volume':
      sink.setVolume(checkRange('volume', request.gain, 0, MAX_VOLUME));
      return { frames: sink.report.frames };
    default:
      throw unsupported(request.op);
  }
}

export async function answerRecording(
  source: Source,
  request: Fields,
): Promise<{ frames: number }> {
  if (request.op === 'stop') return { frames: await source.stop() };
  throw unsupported(request.op);
}

export async function answerPlayer(
  services: Services,
  permit: Permit,
  request: Fields,
): Promise<object> {
  const { host, streams } = services;
  if (typeof request.op === 'string' && CONTROLS.includes(request.op)) {
    if (request.op === 'volume') checkRange('volume', request.gain, 0, MAX_VOLUME);
    const sinks = streams.select(request.target);
    if (request.op === 'stop' || request.op === 'pause') for (const sink of sinks) sink.hurry();
    const answers = sinks.map((sink) => answerStream(sink, request));
    // A stream that fails meanwhile tells its owner, and is no fault of one who spoke to all.
    await (sinks.length === 1 && typeof request.target === 'number'
      ? answers[0]
      : Promise.allSettled(answers));
    return { streams: sinks.length };
  }
  switch (request.op) {
    case 'status':
      return services.status();
    case 'devices':
      return { devices: await host.devices('output') };
    case 'inputs':
      return { devices: await host.devices('input') };
    case 'challenge':
      return permit.challenge();
    case 'prove':
      permit.prove(request.proof);
      return {};
    case 'setDevice':
      if (/^file:/i.test(String(request.device))) permit.checkFileOutput();
      await host.switchDevice((request.device ?? undefined) as string | undefined);
      return host.device;
    case 'quit':
      // After the reply has gone.
      setImmediate(() => host.quit());
      return {};
    default:
      throw unsupported(request.op);
  }
}
