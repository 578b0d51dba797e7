// Unknown options are never refused, since programs may pass objects with extra keys. One that is
// probably a mistake for one of ours is reported.
import { editDistance, quote } from './text.js';

/** The names of all of a call's options. The compiler checks that none is missing. */
export type OptionNames<Options> = Readonly<Record<keyof Options, true>>;

/** Our options, with the names that the Web's audio APIs and other packages use for them. */
const OTHER_NAMES: Readonly<Record<string, string>> = {
  rate: 'sampleRate samplingRate sampleRateHertz',
  channels: 'channelCount numChannels numberOfChannels',
  encoding: 'bitDepth bitsPerSample sampleFormat sampleSize',
  cancelEcho: 'echoCancellation echoCancel aec',
  device: 'deviceId deviceName deviceIndex sinkId inputDevice outputDevice',
  chunkFrames: 'chunkSize frameLength frameSize framesPerBuffer',
  signal: 'abortSignal',
  volume: 'gain',
  speed: 'playbackRate',
  loop: 'repeat',
};

const FORMAT_NAMES = ['rate', 'channels', 'encoding', 'channelMask'];

/** The warnings that each listener has been given, so that none is repeated. */
const given = new WeakMap<object, Set<string>>();

const emitWarning = (message: string) =>
  process.emitWarning(message, { code: 'WAVEPIPE_UNKNOWN_OPTION' });

const simplify = (name: string) => name.slice(0, 40).toLowerCase().replace(/[_-]/g, '');

/** How many edits separate a key from an option's name, or Infinity if it is not a likely mistake. */
function distance(key: string, name: string): number {
  const [typed, known] = [simplify(key), simplify(name)];
  const otherNames = OTHER_NAMES[name]?.split(' ').map(simplify) ?? [];
  if (typed === known || `${typed}ms` === known || otherNames.includes(typed)) return 0;
  // Short words, and words with another first letter, are too often near each other by chance.
  if (typed.length < 4 || typed[0] !== known[0]) return Infinity;
  const edits = editDistance(typed, known);
  return edits <= (known.length < 8 ? 1 : 2) ? edits : Infinity;
}

/** The name that an unknown key was probably meant to be, if there is one. */
export function meantName(key: string, names: readonly string[]): string | undefined {
  let [best, least] = [undefined as string | undefined, Infinity];
  for (const name of names) {
    const edits = distance(key, name);
    if (edits < least) [best, least] = [name, edits];
  }
  return best;
}

function keysOf(value: unknown): string[] {
  if (typeof value !== 'object' || value === null) return [];
  return Object.keys(value).filter((key) => Reflect.get(value, key) !== undefined);
}

/** Reports each key of `options`, or of its format, that is probably a misspelt option. */
export function warnOfMisspeltOptions(options: unknown, known: object): void {
  const names = Object.keys(known);
  const { format, onWarning } = Object(options) as Record<string, unknown>;
  const formatNames = names.includes('format') ? FORMAT_NAMES : [];
  const warn = (key: string, meant: string) => {
    const message = `wavepipe has no option ${quote(key, 60)}, and ignores it. Did you mean ${meant}?`;
    const listener = typeof onWarning === 'function' ? onWarning : emitWarning;
    const messages = given.get(listener) ?? new Set();
    if (messages.has(message)) return;
    given.set(listener, messages.add(message));
    listener(message);
  };

  for (const key of keysOf(options)) {
    const meant = names.includes(key) ? undefined : meantName(key, [...names, ...formatNames]);
    if (meant) warn(key, names.includes(meant) ? meant : `format.${meant}`);
  }
  for (const key of keysOf(format)) {
    const meant = FORMAT_NAMES.includes(key) ? undefined : meantName(key, formatNames);
    if (meant) warn(`format.${key}`, `format.${meant}`);
  }
}
