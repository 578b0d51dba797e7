import { warnOfMisspeltOptions } from '@wavepipe/core';
import { Output, OUTPUT_OPTIONS, type OutputOptions } from '@wavepipe/player';
import { Connection, directLinks, type Limits, Player, resolveLimits } from '@wavepipe/transport';
import { Service } from './service.js';

/** What {@link openPlayer} takes. */
export interface OpenPlayerOptions extends OutputOptions {
  readonly limits?: Partial<Limits>;
}

export async function openPlayer(options: OpenPlayerOptions = {}): Promise<Player> {
  warnOfMisspeltOptions(options, { ...OUTPUT_OPTIONS, limits: true });
  const limits = resolveLimits(options.limits);
  const output = Output.acquire(options);
  const service: Service = new Service(output, { limits }, { quit: () => void service.close() });
  try {
    await output.find();
    const links = directLinks();
    service.hub.attach(links.player);
    return new Player(await Connection.open(links.client), () => service.close());
  } catch (error) {
    await service.close();
    throw error;
  }
}
