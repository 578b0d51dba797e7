import type { Voice } from '../voice/voice.js';

/** How far the voices' load is past their limit; 0 or less if it is not. */
function overloadOf(voices: readonly Voice[]): number {
  let load = 0;
  let limit = 2 ** 29;
  for (let i = 0; i < voices.length; i++) {
    const { load: own, settings } = voices[i]!;
    if (own === 0 || !settings.share) continue;
    load += own;
    limit = Math.min(limit, settings.share.maxLoad);
  }
  return load - limit;
}

/**
 * The voices that must go for the mix to be made in time, if any: the newest of whichever client
 * asks the most. It is judged before the mixing, so the others never hear of it. It allocates only
 * when there are some.
 */
export function excessVoices(voices: readonly Voice[]): Voice[] | undefined {
  let overload = overloadOf(voices);
  if (overload <= 0) return undefined;
  const clients = new Map<number, { load: number; voices: Voice[] }>();
  for (const voice of voices) {
    const { load, settings } = voice;
    if (load === 0 || !settings.share) continue;
    const client = clients.get(settings.share.client) ?? { load: 0, voices: [] };
    clients.set(settings.share.client, client);
    client.voices.push(voice);
    client.load += load;
  }

  const excess: Voice[] = [];
  const all = [...clients.values()];
  while (overload > 0) {
    const heaviest = all.reduce((most, client) => (client.load >= most.load ? client : most));
    const voice = heaviest.voices.pop()!;
    heaviest.load -= voice.load;
    overload -= voice.load;
    excess.push(voice);
  }
  return excess;
}
