// `node crowd.mjs COUNT`: keeps that many streams of 24 kHz mono playing.
import { Readable } from 'node:stream';
import { connect } from 'wavepipe';

const format = { rate: 24000, channels: 1, encoding: 's16le' };
const tone = Int16Array.from({ length: 4800 }, (_, i) => 100 * Math.sin((i * Math.PI) / 24));
const chunk = Buffer.from(tone.buffer);
const player = await connect({ spawn: false });
for (let i = 0; i < Number(process.argv[2]); i++) {
  const source = new Readable({ read: () => source.push(chunk) });
  source.pipe(player.createStream({ format }));
}
