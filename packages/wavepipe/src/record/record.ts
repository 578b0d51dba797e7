import { abortError, onAbort, warnOfMisspeltOptions } from '@wavepipe/core';
import {
  checkRecordRequest,
  checkSignal,
  WIDEST_LIMITS,
  type Recording,
  RECORDING_OPTIONS,
  type RecordingOptions,
} from '@wavepipe/transport';
import {
  checkPlayerChoice,
  type Lease,
  leasePlayer,
  type PlayerChoice,
} from '../connect/shared-connection.js';

/** What {@link record} takes. */
export interface RecordOptions extends RecordingOptions, PlayerChoice {}

/** Connects as `play` does, and resolves when the first audio has come. It rejects if none can come. */
export async function record(options: RecordOptions): Promise<Recording> {
  const { player, spawn, ...rest } = { ...options };
  const { signal } = rest;
  warnOfMisspeltOptions(options, { ...RECORDING_OPTIONS, player: true, spawn: true });
  checkSignal(signal);
  checkPlayerChoice({ player, spawn });
  // The player's own limits are not known yet. They are applied when the recording is opened.
  checkRecordRequest(rest, WIDEST_LIMITS);
  if (signal?.aborted) throw abortError(signal);

  let lease: Lease | undefined;
  let stopWatching: (() => void) | undefined;
  const recording = await new Promise<Recording>((resolve, reject) => {
    stopWatching = signal && onAbort(signal, () => reject(abortError(signal)));
    lease = leasePlayer(
      { player, spawn },
      {
        onPlayer(found, order) {
          order?.finish();
          try {
            resolve(found.record(rest).on('error', ignore));
          } catch (error) {
            reject(error);
          }
        },
        onError: reject,
      },
    );
    lease.demand();
  })
    .catch((error: unknown) => {
      lease?.release();
      throw error;
    })
    .finally(() => stopWatching?.());

  void recording.over.then(lease?.release);
  const error = await recording.started;
  if (error) throw error;
  return recording.off('error', ignore);
}

/** Until the recording has started, its error is the promise's and not an event. */
function ignore(): void {}
