import type { Format } from './format.js';

const HALF_POWER = Math.SQRT1_2;

/** Each speaker's share of left and right in a downmix, in the order of WAV's mask bits. */
const DOWNMIX: readonly (readonly [left: number, right: number])[] = [
  [1, 0], // front left
  [0, 1], // front right
  [HALF_POWER, HALF_POWER], // front centre
  [0, 0], // low frequency: left out, as is usual, since small speakers cannot play it
  [HALF_POWER, 0], // back left
  [0, HALF_POWER], // back right
  [1, 0], // left of centre
  [0, 1], // right of centre
  [0.5, 0.5], // back centre
  [HALF_POWER, 0], // side left
  [0, HALF_POWER], // side right
  [0.5, 0.5], // top centre
  [HALF_POWER, 0], // top front left
  [0.5, 0.5], // top front centre
  [0, HALF_POWER], // top front right
  [HALF_POWER, 0], // top back left
  [0.5, 0.5], // top back centre
  [0, HALF_POWER], // top back right
];

/**
 * A back speaker replaces a missing side speaker, and the other way round. The numbers are mask
 * bits.
 */
const SUBSTITUTE: Readonly<Record<number, number>> = { 4: 9, 5: 10, 9: 4, 10: 5 };

/** The layout of mono, stereo, 3.0, quad, 5.0, 5.1, 6.1 and 7.1; 0 for more channels. */
export function usualChannelMask(channels: number): number {
  return [0x4, 0x3, 0x7, 0x33, 0x37, 0x3f, 0x70f, 0x63f][channels - 1] ?? 0;
}

function speakersOf(mask: number): number[] {
  return DOWNMIX.map((_, bit) => bit).filter((bit) => mask & (1 << bit));
}

/**
 * The weights that turn a frame of `from` into `channels` channels, with a row for each output
 * channel. Returns undefined if the frame passes unchanged. A downmix is scaled so that it cannot
 * clip.
 */
export function channelMatrix(from: Format, channels: number): number[][] | undefined {
  if (from.channels === channels) return undefined;
  const rows = Array.from({ length: channels }, () =>
    Array.from({ length: from.channels }, () => 0),
  );
  if (from.channels === 1) return rows.map((_, channel) => [channel < 2 ? 1 : 0]);

  const sources = speakersOf(from.channelMask || usualChannelMask(from.channels));
  const targets = channels === 1 ? [] : speakersOf(usualChannelMask(channels) || 0x63f);
  for (let input = 0; input < from.channels; input++) {
    const speaker = sources[input];
    let output = speaker === undefined ? -1 : targets.indexOf(speaker);
    if (output < 0 && speaker !== undefined) output = targets.indexOf(SUBSTITUTE[speaker] ?? -1);
    if (output < 0 && speaker === undefined && from.channels < channels) output = input;
    if (output >= 0) {
      rows[output]![input] = 1;
      continue;
    }
    // Channels with no stated speaker go left and right by turns.
    const [left, right] = DOWNMIX[speaker ?? input % 2]!;
    rows[0]![input]! += left;
    rows[Math.min(1, channels - 1)]![input]! += right;
  }

  const loudest = Math.max(1, ...rows.map((row) => row.reduce((sum, weight) => sum + weight)));
  return rows.map((row) => row.map((weight) => weight / loudest));
}
