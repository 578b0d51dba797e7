import { isFileDevice } from '@wavepipe/core';
import type { Fields, PlayerStatus } from '../wire/protocol.js';
import { answer, type Handlers, specOf } from '../wire/requests.js';
import type { Host, Sink } from './host.js';
import type { Permit } from './permit.js';
import { stopFromOutside, type StreamRegistry } from './stream-registry.js';

/** What a request to the player can reach. */
export interface Services {
  readonly host: Host;
  readonly streams: StreamRegistry;
  readonly permit: Permit;
  status(): PlayerStatus;
}

/** Acts on one stream, or on all. If one of all fails meanwhile, only its owner is told. */
async function control(
  { streams }: Services,
  target: unknown,
  act: (sink: Sink) => unknown,
): Promise<{ streams: number }> {
  const answers = streams.select(target).map(act);
  await (typeof target === 'number' ? answers[0] : Promise.allSettled(answers));
  return { streams: answers.length };
}

const HANDLERS: Handlers<'player', Services> = {
  stop: (services, { target }) => control(services, target, stopFromOutside),
  pause: (services, { target }) =>
    control(services, target, (sink) => {
      sink.shortenFade();
      return sink.setPaused(true);
    }),
  resume: (services, { target }) => control(services, target, (sink) => sink.setPaused(false)),
  volume: (services, { target, gain }) => control(services, target, (sink) => sink.setVolume(gain)),
  status: ({ status }) => status(),
  devices: async ({ host }) => ({ devices: await host.devices('output') }),
  inputs: async ({ host }) => ({ devices: await host.devices('input') }),
  async setDevice({ host, permit }, { device }) {
    if (isFileDevice(device)) permit.checkFileOutput();
    await host.switchDevice(device);
    return host.device;
  },
  challenge: ({ permit }) => permit.challenge(),
  prove({ permit }, { proof }) {
    permit.prove(proof);
    return {};
  },
  ping: ({ host, streams }) => ({
    stale: streams.isShutDown || host.origin?.().isDamaged === true,
  }),
  retire: ({ host }) => ({ retired: host.retire?.() ?? false }),
  quit({ host }) {
    // The reply must be sent first.
    setImmediate(() => host.quit());
    return {};
  },
};

/** How many more control messages a request to the player counts as. */
export function costOf({ op, target }: Fields, { streams }: Services): number {
  const cost = specOf('player', op)?.cost ?? 0;
  if (cost !== 'perStream') return cost;
  return op !== 'status' && typeof target === 'number' ? 0 : streams.size / 4;
}

export function answerPlayer(services: Services, request: Fields): Promise<unknown> {
  return answer('player', HANDLERS, services, request);
}
