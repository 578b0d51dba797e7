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
    const links = directLinks();
    service.hub.attach(links.player);
    // Greet the player while the audio thread starts.
    const [, connection] = await Promise.all([output.find(), Connection.open(links.client)]);
    return new Player(connection, () => service.close());
  } catch (error) {
    await service.close();
    throw error;
  }
}
