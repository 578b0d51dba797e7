// Speaks over ducked music. Any key interrupts, and it says how much was heard.
// Needs espeak-ng. Run: node examples/voice-agent/main.mjs
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { pipeline } from 'node:stream/promises';
import { connect, play } from 'wavepipe';
import { music, MUSIC_FORMAT } from './music.mjs';

const SENTENCES = [
  'Hello, I am a voice agent.',
  'The music is lowered while I speak, and stays low between my sentences.',
  'Press any key to interrupt me, and I will know how much you heard.',
];

const player = await connect();
const background = player.createStream({ format: MUSIC_FORMAT, name: 'music', fadeMs: 200 });
// A pipeline into a stream that is stopped ends early, which is what is meant here.
pipeline(music, background).catch(() => {});
await once(background, 'progress');

const bargeIn = new AbortController();
if (process.stdin.isTTY) process.stdin.setRawMode(true);
process.stdin.once('data', () => bargeIn.abort());
console.log('Press any key to interrupt.');

for (const [index, sentence] of SENTENCES.entries()) {
  const voice = spawn('espeak-ng', ['--stdout', sentence]);
  await once(voice, 'spawn');
  try {
    const { ms } = await play(voice.stdout, {
      player,
      name: 'speech',
      queue: 'agent',
      duck: 0.2,
      signal: bargeIn.signal,
    });
    console.log(`Sentence ${index + 1} was heard to its end: ${Math.round(ms)} ms.`);
  } catch (error) {
    const { code, position } = /** @type {import('wavepipe').WavepipeError} */ (error);
    if (code !== 'ABORT_ERR') throw error;
    console.log(
      `Interrupted after ${Math.round(position?.ms ?? 0)} ms of sentence ${index + 1}: "${sentence}"`,
    );
    break;
  }
}

process.stdin.destroy();
await player.close();
