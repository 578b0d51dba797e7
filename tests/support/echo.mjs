// Speech, the rig's rooms, and how much of an echo is left. The tests assert on it; the benchmark prints it.
import { execFileSync } from 'node:child_process';
import { Converter, readAudio } from 'wavepipe/pcm';
import { levelDb } from '../rig/room.mjs';

export const MONO = { rate: 48000, channels: 1, encoding: 's16le' };

export const ROOMS = {
  plain: { ROOM_ECHO_DB: '-6', ROOM_NOISE_DB: '-75' },
  hard: {
    ROOM_ECHO_DB: '-6',
    ROOM_NOISE_DB: '-75',
    ROOM_DELAY_MS: '200',
    ROOM_CLIP: '0.4',
    MIC_PPM: '200',
  },
};

export const SENTENCES = [
  'Good morning, your first meeting starts at half past nine in the small room.',
  'The forecast says that rain will come from the west before the evening.',
  'Three parcels are on their way, and one of them needs your signature.',
  'Shall I move the dentist to Thursday, or would you rather keep it as it is?',
  'The next train to the harbour leaves from platform two in twelve minutes.',
];

export const samplesOf = (bytes) => new Int16Array(Uint8Array.from(bytes).buffer);

/** What espeak-ng makes of a text, as MONO. */
export async function speech(text, ...flags) {
  const pieces = [];
  let converter;
  for await (const part of readAudio([execFileSync('espeak-ng', ['--stdout', ...flags, text])])) {
    if (part.type === 'format') converter = new Converter(part.format, MONO);
    if (part.type === 'audio') pieces.push(Buffer.from(converter.write(part.bytes)));
  }
  return samplesOf(Buffer.concat([...pieces, converter.end()]));
}

/** Keeps all that a recording gives. `between` is what was spoken between two times of the wall clock. */
export function keep(recording) {
  const chunks = [];
  const frames = () => chunks.reduce((sum, { length }) => sum + length / 2, 0);
  const frameAt = (ms) => {
    let [low, high] = [0, frames()];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (recording.timeOf(middle) < ms) low = middle + 1;
      else high = middle;
    }
    return low;
  };
  recording.on('data', (chunk) => chunks.push(chunk));
  return {
    recording,
    reaches: (ms) => recording.timeOf(frames()) >= ms,
    between: (fromMs, toMs) =>
      samplesOf(Buffer.concat(chunks)).subarray(frameAt(fromMs), frameAt(toMs)),
  };
}

/** By how many decibels the clean recording is the quieter, over some spans of time. */
export function downDb(plain, clean, spans) {
  const level = (kept) => levelDb(spans.flatMap((span) => Array.from(kept.between(...span))));
  return level(plain) - level(clean);
}
