import { isFloat32Array, isFloat64Array, isInt16Array } from 'node:util/types';
import { asBytes } from './bytes.js';
import { Converter } from './converter.js';
import type { Encoding } from './format.js';

/** A change of encoding alone keeps no state, so one converter serves every caller. */
const converters = new Map<string, Converter>();

function encodingToConvert(chunk: unknown, to: Encoding): Encoding | undefined {
  if (to.startsWith('f')) return isInt16Array(chunk) ? 's16le' : undefined;
  return isFloat32Array(chunk) ? 'f32le' : isFloat64Array(chunk) ? 'f64le' : undefined;
}

/**
 * Converts an array of floats to an integer encoding, and an Int16Array to a float encoding. Their
 * bytes would play as full-scale noise. Any other chunk is returned as it is.
 */
export function convertSamples<Chunk>(chunk: Chunk, to: Encoding): Chunk | Uint8Array {
  const from = encodingToConvert(chunk, to);
  if (!from) return chunk;
  const key = `${from} ${to}`;
  const mono = { rate: 48000, channels: 1 };
  const converter =
    converters.get(key) ?? new Converter({ ...mono, encoding: from }, { ...mono, encoding: to });
  converters.set(key, converter);
  return converter.write(asBytes(chunk));
}
