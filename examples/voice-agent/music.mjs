/** @type {import('wavepipe').Format} */
export const MUSIC_FORMAT = { rate: 48000, channels: 1, encoding: 'f32le' };

const NOTES = [261.63, 329.63, 392, 523.25, 440, 349.23, 293.66, 392];

/** An endless tune, one note at a time. */
export function* music() {
  const { rate } = MUSIC_FORMAT;
  for (;;) {
    for (const hz of NOTES) {
      yield Float32Array.from({ length: rate / 4 }, (_, i) => {
        const envelope = Math.min(i / 200, 1) * (1 - i / (rate / 4)) ** 2;
        return 0.25 * envelope * Math.sin((2 * Math.PI * hz * i) / rate);
      });
    }
  }
}
