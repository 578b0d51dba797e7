import { abortError } from '@wavepipe/core';
import type { Player, Recording, RecordingOptions } from '@wavepipe/transport';
import { connect } from '../connect/connect.js';

/** What {@link record} takes. */
export interface RecordOptions extends RecordingOptions {
  /** A player, or the name of one to connect to. Default: as for `connect`. */
  readonly player?: Player | string;
  /** Whether to start a player if none is running. Default: true. */
  readonly spawn?: boolean;
}

/** Connects as `play` does, and resolves when the first audio has come. It rejects if none can. */
export async function record(options: RecordOptions): Promise<Recording> {
  const { player: wanted, spawn, ...rest } = { ...options };
  if (rest.signal?.aborted) throw abortError(rest.signal);
  const player =
    wanted && typeof wanted === 'object'
      ? wanted
      : await connect({ name: wanted, spawn, signal: rest.signal });
  const release = async () => void (player !== wanted && (await player.close()));
  try {
    const recording = player.record(rest);
    const ignore = () => {};
    recording.on('error', ignore).once('close', release);
    const error = await recording.started;
    if (error) throw error;
    return recording.off('error', ignore);
  } catch (error) {
    await release();
    throw error;
  }
}
