import { checkRange, quote, suggestion, WavepipeError } from '@wavepipe/core';
import { FORMAT_LIMITS, type FormatLimits, WIDEST_FORMAT_LIMITS } from '@wavepipe/pcm';

/** What a player allows. Each refusal names its limit. */
export interface Limits extends FormatLimits {
  /** One audio message. */
  readonly maxBlockBytes: number;
  /** Any other message. */
  readonly maxControlBytes: number;
  readonly maxConnections: number;
  readonly maxStreams: number;
  /** Of all clients. They count as streams too. */
  readonly maxRecordings?: number;
  /**
   * The work of mixing the streams that sound at once, counted in streams of 24 kHz mono. With 0,
   * it is as much as this machine is seen to mix in time.
   */
  readonly maxMixLoad: number;
  /** One stream's `bufferMs`. */
  readonly maxBufferMs: number;
  /** The buffers of all streams and recordings together. */
  readonly maxTotalBufferBytes: number;
  /** From connecting to the end of the greeting. */
  readonly helloMs: number;
  /** From a message's first byte to its last. */
  readonly messageMs: number;
  /** Control messages from one connection. It may send four seconds' worth at once. */
  readonly maxControlsPerSecond: number;
  /** Requests of one connection that await their answer, such as `heard()`. */
  readonly maxPendingRequests: number;
  /** Answers that one connection has left unread. */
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
