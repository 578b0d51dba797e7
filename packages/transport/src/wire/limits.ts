import { checkRange, quote, suggestion, WavepipeError } from '@wavepipe/core';
import { FORMAT_LIMITS, type FormatLimits, WIDEST_FORMAT_LIMITS } from '@wavepipe/pcm';

/** The limits that a player enforces. Each refusal names the limit that was passed. */
export interface Limits extends FormatLimits {
  /** The size of one audio message. */
  readonly maxBlockBytes: number;
  /** The size of any other message. */
  readonly maxControlBytes: number;
  readonly maxConnections: number;
  readonly maxStreams: number;
  /** The recordings of all clients. They also count towards `maxStreams`. */
  readonly maxRecordings?: number;
  /** The outputs that streams play to at once, including the player's own. */
  readonly maxOutputs?: number;
  /**
   * The work of mixing the streams that play at once, counted in streams of 24 kHz mono. With 0,
   * the player measures how much this machine can mix in time.
   */
  readonly maxMixLoad: number;
  /** The largest `bufferMs` of one stream or recording. */
  readonly maxBufferMs: number;
  /** The buffers of all streams and recordings together. */
  readonly maxTotalBufferBytes: number;
  /** The time from connecting to the end of the greeting. */
  readonly helloMs: number;
  /** The time from a message's first byte to its last. */
  readonly messageMs: number;
  /** The rate of control messages on one connection. It may send four seconds' worth in a burst. */
  readonly maxControlsPerSecond: number;
  /** Requests of one connection that await their answer, such as `heard()`. */
  readonly maxPendingRequests: number;
  /** The size of the replies that one connection has left unread. */
  readonly maxUnreadBytes: number;
}

/** The limits of a player that is given none. */
export const DEFAULT_LIMITS: Limits = Object.freeze({
  ...FORMAT_LIMITS,
  maxBlockBytes: 2 ** 20,
  maxControlBytes: 2 ** 16,
  maxConnections: 256,
  maxStreams: 1024,
  maxRecordings: 32,
  maxOutputs: 8,
  maxMixLoad: 0,
  maxBufferMs: 60_000,
  maxTotalBufferBytes: 512 * 2 ** 20,
  helloMs: 5000,
  messageMs: 10_000,
  maxControlsPerSecond: 5000,
  maxPendingRequests: 16_384,
  maxUnreadBytes: 2 ** 21,
});

export function resolveLimits(changes: Partial<Limits> = {}): Limits {
  const names = Object.keys(DEFAULT_LIMITS);
  const limits = { ...DEFAULT_LIMITS };
  for (const [name, value] of Object.entries(changes)) {
    if (!names.includes(name)) {
      throw new WavepipeError(
        'BAD_OPTION',
        `Unknown limit ${quote(name)}.${suggestion(name, names)} The limits are ${names.join(', ')}.`,
      );
    }
    const least = name === 'maxMixLoad' && value === 0 ? 0 : 1;
    const most = name.endsWith('Ms') ? 2 ** 31 - 1 : Infinity;
    if (value !== undefined)
      Object.assign(limits, { [name]: checkRange(name, value, least, most) });
  }
  const { minRate, maxRate, maxChannels } = WIDEST_FORMAT_LIMITS;
  checkRange('minRate', limits.minRate, minRate, maxRate);
  checkRange('maxRate', limits.maxRate, minRate, maxRate);
  checkRange('maxChannels', limits.maxChannels, 1, maxChannels);
  return limits;
}

export function limitError(limits: Limits, name: keyof Limits, what: string): WavepipeError {
  return new WavepipeError(
    'LIMIT_EXCEEDED',
    `${what}, which is past the limit ${name} (${limits[name]}).`,
  );
}

/** For checking a call's options before the limits of its player are known. */
export const WIDEST_LIMITS: Limits = {
  ...DEFAULT_LIMITS,
  ...WIDEST_FORMAT_LIMITS,
  maxBufferMs: Infinity,
  maxTotalBufferBytes: Infinity,
};
