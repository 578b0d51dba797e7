import { checkRange, meantName, quote, suggestion, WavepipeError } from '@wavepipe/core';

/** Every way that a sample can be stored. */
export const ENCODINGS = [
  'u8',
  's8',
  's16le',
  's16be',
  's24le',
  's24be',
  's32le',
  's32be',
  'f32le',
  'f32be',
  'f64le',
  'f64be',
  'mulaw',
  'alaw',
] as const;

/** How one sample is stored. */
export type Encoding = (typeof ENCODINGS)[number];

/** The format of interleaved PCM. */
export interface Format {
  /** The sample rate, in frames per second. */
  readonly rate: number;
  /** The number of channels, which is the number of samples in a frame. */
  readonly channels: number;
  readonly encoding: Encoding;
  /** Which speakers the channels are for, as in WAV. Default: the usual layout for the count. */
  readonly channelMask?: number;
}

/** The range of formats that are accepted. */
export interface FormatLimits {
  readonly minRate: number;
  readonly maxRate: number;
  readonly maxChannels: number;
}

export const FORMAT_LIMITS: FormatLimits = { minRate: 1000, maxRate: 768_000, maxChannels: 32 };

/** The widest range that the code supports, however far a player's limits are raised. */
export const WIDEST_FORMAT_LIMITS: FormatLimits = {
  minRate: 100,
  maxRate: 3_072_000,
  maxChannels: 256,
};

/** The size of one sample. */
export function bytesPerSample(encoding: Encoding): number {
  return encoding.endsWith('law') ? 1 : Number.parseInt(encoding.slice(1), 10) / 8;
}

/** The byte that silence is made of. */
export function silenceByte(encoding: Encoding): number {
  return encoding === 'u8' ? 0x80 : encoding === 'mulaw' ? 0xff : encoding === 'alaw' ? 0xd5 : 0;
}

/** The size of one frame: a sample for each channel. */
export function bytesPerFrame(format: Format): number {
  return bytesPerSample(format.encoding) * format.channels;
}

/** Reads the name of an encoding, in any letter case. */
export function parseEncoding(name: unknown): Encoding {
  const typed = typeof name === 'string' ? name.toLowerCase() : '';
  const encoding = ENCODINGS.find((known) => known === typed);
  if (encoding) return encoding;
  const hint =
    typed && suggestion(typed.replace(/^pcm_/, '').replace(/^ulaw$/, 'mulaw'), ENCODINGS);
  throw new WavepipeError(
    'BAD_FORMAT',
    `Unknown encoding ${quote(name)}.${hint} The encodings are ${ENCODINGS.join(' ')}.`,
  );
}

function checkWhole(name: string, value: unknown, min: number, max: number): number {
  const number = checkRange(name, value, min, max, 'BAD_FORMAT');
  if (Number.isInteger(number)) return number;
  throw new WavepipeError('BAD_FORMAT', `${name} must be a whole number, not ${number}.`);
}

const EXAMPLE = "{ rate: 24000, channels: 1, encoding: 's16le' }";

/** Throws if a field is missing. If the format has it under another name, the error says so. */
function checkFields(format: object): void {
  for (const name of ['rate', 'channels', 'encoding']) {
    if (Reflect.get(format, name) !== undefined) continue;
    const other = Object.keys(format).find((key) => key !== name && meantName(key, [name]));
    const hint = other ? `Write ${name} in place of ${quote(other, 40)}` : 'Give all three fields';
    throw new WavepipeError('BAD_FORMAT', `The format has no ${name}. ${hint}, as in ${EXAMPLE}.`);
  }
}

/** Returns a clean copy of a format, or throws `BAD_FORMAT` saying what is wrong with it. */
export function checkFormat(value: unknown, limits = FORMAT_LIMITS): Format {
  if (typeof value !== 'object' || value === null) {
    throw new WavepipeError('BAD_FORMAT', `A format is needed, such as format: ${EXAMPLE}.`);
  }
  checkFields(value);
  const { rate, channels, encoding, channelMask } = value as Record<string, unknown>;
  return {
    rate: checkWhole('The rate', rate, limits.minRate, limits.maxRate),
    channels: checkWhole('The number of channels', channels, 1, limits.maxChannels),
    encoding: parseEncoding(encoding),
    ...(channelMask ? { channelMask: checkWhole('channelMask', channelMask, 0, 2 ** 32 - 1) } : {}),
  };
}

export function sameFormat(a: Format, b: Format): boolean {
  return (
    a.rate === b.rate &&
    a.channels === b.channels &&
    a.encoding === b.encoding &&
    a.channelMask === b.channelMask
  );
}

/** Describes a format, such as `48000 Hz stereo s16le`. */
export function describeFormat({ rate, channels, encoding }: Format): string {
  return `${rate} Hz ${['mono', 'stereo'][channels - 1] ?? `${channels} channels`} ${encoding}`;
}
