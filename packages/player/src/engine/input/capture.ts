import type { Address, Format } from '@wavepipe/pcm';

/** Frames on their way to taps. One is filled in again and again, so that there is no garbage. */
export class Capture {
  /** The same object for as long as the format is the same. */
  format: Format = { rate: 48000, channels: 2, encoding: 'f32le' };
  address: Address = 0;
  frames = 0;
  /** When the first of them reached the microphone, or left the loudspeaker. */
  atMs = 0;
  /** Whether frames were lost just before these. */
  followsBreak = false;
}
