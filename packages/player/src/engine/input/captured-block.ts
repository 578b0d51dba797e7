import type { Address, Format } from '@wavepipe/pcm';

/** A block of captured frames on its way to the taps. Its owner reuses it, to avoid allocating. */
export class CapturedBlock {
  /**
   * This stays the same object until the format changes, so formats can be compared by identity.
   */
  format: Format = { rate: 48000, channels: 2, encoding: 'f32le' };
  /** As in `InputSpec`. It changes only together with `format`. */
  monoChannels: number | undefined;
  address: Address = 0;
  frames = 0;
  /** When the first frame reached the microphone or, for the mix, left the loudspeaker. */
  atMs = 0;
  /** Whether frames were lost just before these. */
  followsLoss = false;
}
