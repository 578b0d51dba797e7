import { ROOT, script } from './processes.js';
import { ROOMY, STEREO } from './room.js';

/** The same scene is played through a player in another process, and through one in its own. */
export const WAYS = ['connect', 'openPlayer'];

/**
 * The command for a program with a `player`, `open(options)` for a stream, `count(frames, tag)` for a
 * counting signal, `reach(stream, ms)` and its `workers`. It prints what `body` returns.
 */
export const scene = (body, way = 'connect') =>
  script(`
    import { once } from 'node:events';
    import { pipeline, finished } from 'node:stream/promises';
    import { setTimeout as delay } from 'node:timers/promises';
    import { ${way}, play } from 'wavepipe';
    import { countingSignal as count, now } from '${ROOT}/tests/rig/tape.mjs';
    const format = ${JSON.stringify(STEREO)};
    const workers = [];
    process.on('worker', (worker) => workers.push(worker));
    const player = await ${way}({ spawn: false, latencyMs: 400 });
    const open = (options) => player.createStream({ format, ...options });
    const reach = async (stream, ms) => {
      while (stream.position.ms < ms) await once(stream, 'progress');
    };
    const result = await (async () => { ${body} })();
    await player.close();
    console.log(JSON.stringify(result ?? null));
  `);

/** Plays a scene in a room, and gives what it returned. */
export async function perform(room, way, body) {
  if (way === 'connect') await room.startPlayer(...ROOMY);
  return JSON.parse((await room.succeed(scene(body, way))).stdout);
}

/** What a scene that was started apart has returned. */
export async function resultOf(child) {
  const { code, stdout, stderr } = await child.done;
  if (code !== 0) throw new Error(`The scene gave ${code}: ${stderr}`);
  return JSON.parse(stdout.trimEnd().split('\n').at(-1));
}
