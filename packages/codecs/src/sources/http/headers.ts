// Interprets the headers of a response, as RFC 9110 specifies.

/** Returns the value of a response header, given its name in lower case. */
export type HeaderLookup = (name: string) => string | undefined;

/** Icecast and SHOUTcast send at least one of these with a live stream. */
const STATION_HEADERS = ['name', 'br', 'genre', 'pub', 'metaint', 'url', 'description']
  .map((name) => `icy-${name}`)
  .concat('ice-audio-info');

/** What a response says about the file, and about the part of the file that its body holds. */
export interface Representation {
  /** The offset in the file of the body's first byte. */
  readonly start: number;
  /** Whether the server accepts a request for the bytes from any offset. */
  readonly takesRanges: boolean;
  /** Whether the body is a range, so that more of the file may follow it. */
  readonly isPartial: boolean;
  /** The size of the whole file, if the server states it. */
  readonly size?: number;
  /** The ETag, without the prefix that marks a weak one. */
  readonly etag?: string;
  /** The Last-Modified date. */
  readonly modified?: string;
  /** Whether that date is the time of the response. Some servers put it on every response. */
  readonly isDatedNow: boolean;
  /** The value for `If-Range`. It is set only if the response has a strong validator. */
  readonly ifRange?: string;
}

function isDatedNow(header: HeaderLookup): boolean {
  return Date.parse(header('last-modified') ?? '') >= Date.parse(header('date') ?? '');
}

/** Whether the response is a radio stream. Only a stored file has an ETag or a date in the past. */
export function isStation(header: HeaderLookup): boolean {
  const isStored = header('etag') || (header('last-modified') && !isDatedNow(header));
  return STATION_HEADERS.some(header) && !isStored;
}

/** Whether a complete body means that a station has dropped its listener, and not that it is over. */
export function isEndless(header: HeaderLookup): boolean {
  return isStation(header) && !header('content-length');
}

/** A weak ETag is not strong, nor is a date from the second in which the response was sent. */
function strongValidator(header: HeaderLookup): string | undefined {
  const [etag, modified] = [header('etag'), header('last-modified')];
  if (etag) return etag.startsWith('W/') ? undefined : etag;
  return Date.parse(header('date') ?? '') > Date.parse(modified ?? '') ? modified : undefined;
}

export function representationOf(status: number, header: HeaderLookup): Representation {
  const validators = {
    etag: header('etag')?.replace(/^W\//, ''),
    modified: header('last-modified'),
    isDatedNow: isDatedNow(header),
    ifRange: strongValidator(header),
  };
  const whole = { ...validators, start: 0, isPartial: false, takesRanges: false };
  // A station may claim a size and accept any range, but it always sends what is on the air.
  if (isStation(header) || (header('content-encoding') ?? 'identity') !== 'identity') return whole;

  const range = /^bytes[ =](\d+)-\d+\/(\d+|\*)$/i.exec(header('content-range') ?? '');
  if (status === 206 && range) {
    const size = range[2] === '*' ? undefined : Number(range[2]);
    return { ...validators, start: Number(range[1]), isPartial: true, takesRanges: true, size };
  }
  const length = header('content-length');
  const takesRanges = /\bbytes\b/i.test(header('accept-ranges') ?? '') && length !== undefined;
  return { ...whole, takesRanges, size: length === undefined ? undefined : Number(length) };
}

/** Whether a later response is from the same version of the file as the first. */
export function isSameVersion(
  first: Representation,
  later: Representation,
  wasIfRangeRefused: boolean,
): boolean {
  if (first.size !== undefined && later.size !== undefined && first.size !== later.size)
    return false;
  if (first.etag && later.etag) return first.etag === later.etag;
  if (first.modified && later.modified && !(first.isDatedNow && later.isDatedNow))
    return first.modified === later.modified;
  // A server refuses `If-Range` when the file has changed, so only a validator can outweigh that.
  if (wasIfRangeRefused) return false;
  return later.isPartial || later.size !== undefined || first.size === undefined;
}

/** Reads `Retry-After`, which is a number of seconds or a date on the server's clock. */
export function retryAfterMs(header: HeaderLookup): number {
  const value = header('retry-after') ?? '';
  if (/^\d+$/.test(value)) return Number(value) * 1000;
  const now = Date.parse(header('date') ?? '') || Date.now();
  return Math.max(Date.parse(value) - now, 0) || 0;
}
