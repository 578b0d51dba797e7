// The producer of `npm start`.
import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { play } from 'wavepipe';
import { music, MUSIC_FORMAT } from '../examples/voice-agent/music.mjs';

const NOTES = 12;

/** Counts a file's frames apart from the playing, so that "sent" and "heard" are two measurements. */
async function countFrames(file) {
  const command = fileURLToPath(new URL('../dist/wavepipe.cjs', import.meta.url));
  const args = [command, 'convert', file, '-', '--to-channels=1', '--to-encoding=u8'];
  let frames = 0;
  for await (const bytes of spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] })
    .stdout)
    frames += bytes.length;
  return frames;
}

const [file] = process.argv.slice(2);
const tune = music();
const notes = Array.from({ length: NOTES }, () => tune.next().value);
try {
  const heard = await play(file ?? notes, {
    format: file ? undefined : MUSIC_FORMAT,
    spawn: false,
    onWarning: console.warn,
  });
  const sent = file ? await countFrames(file) : notes.reduce((sum, note) => sum + note.length, 0);
  console.log(
    `Sent ${sent} frames; heard ${heard.frames} frames (${(heard.ms / 1000).toFixed(2)} s).`,
  );
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
