// Audio in which each frame says which sound it is from and its own number, and the way to read it back.
import { STEREO, wav } from './room.js';

export const SECOND = 48000;

export function numbered(sound, frames, first = 0) {
  const samples = new Int16Array(frames * 2);
  for (let i = 0; i < frames; i++)
    samples.set([((first + i) % 30000) + 1, sound * 1000 + Math.floor((first + i) / 30000)], 2 * i);
  return Buffer.from(samples.buffer);
}

export const file = (sound, frames) => wav(STEREO, numbered(sound, frames));

/** The same frames as 32-bit floats, from `first` on, for a sound that changes its format. */
export function floatFile(sound, frames, first) {
  const samples = new Int16Array(numbered(sound, frames, first).buffer);
  const floats = Float32Array.from(samples, (sample) => sample / 32768);
  return wav({ ...STEREO, encoding: 'f32le' }, Buffer.from(floats.buffer));
}

/** What was played, as stretches [sound, from, to], with 'gap' wherever even one frame was silent. */
export function stretches(room) {
  const found = [];
  let lastMs;
  for (const { left, right, ms } of room.audible) {
    const [sound, frame] = [Math.floor(right / 1000), (right % 1000) * 30000 + left - 1];
    if (ms - lastMs > 1500 / SECOND) found.push('gap');
    const last = found.at(-1);
    if (last?.[0] === sound && last[2] === frame) last[2]++;
    else found.push([sound, frame, frame + 1]);
    lastMs = ms;
  }
  return found;
}

/** The same without the gaps. Use it only where silence is allowed, as at a seek or a pause. */
export const ignoringGaps = (room) => stretches(room).filter((stretch) => stretch !== 'gap');
