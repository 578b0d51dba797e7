// The classic waveOut player: two prepared headers, each refilled as it comes back.
// Run: node examples/double-buffer.mjs
import { WaveOut } from 'wavepipe/player';

const RATE = 44100;
const TOTAL_FRAMES = RATE;
let frame = 0;

/** @param {import('wavepipe/player').WaveHeader} header */
function refill(header) {
  const samples = new Int16Array(header.data.buffer);
  const frames = Math.min(samples.length / 2, TOTAL_FRAMES - frame);
  if (frames === 0) return;
  for (let i = 0; i < frames; i++, frame++) {
    samples[2 * i] = samples[2 * i + 1] = 8000 * Math.sin((2 * Math.PI * 440 * frame) / RATE);
  }
  header.length = frames * 4;
  out.write(header);
}

const out = await WaveOut.open({
  format: { rate: RATE, channels: 2, encoding: 's16le' },
  onDone: refill,
});
refill(out.prepare(4608));
refill(out.prepare(4608));
await out.drain();
console.log(`Heard ${out.position.frames} frames.`);
await out.close();
