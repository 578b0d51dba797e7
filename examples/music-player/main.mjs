// A music player for the terminal. Run: node examples/music-player/main.mjs FILE|URL...
import { basename } from 'node:path';
import { emitKeypressEvents } from 'node:readline';
import { connect, play } from 'wavepipe';

const tracks = process.argv.slice(2);
if (tracks.length === 0 || !process.stdin.isTTY) {
  console.error('Run this on a terminal, with the files or URLs to play.');
  process.exit(2);
}

const player = await connect();
let [track, next, speed] = [0, 0, 1];
/** @type {import('wavepipe').Sound} */
let sound;

/** A name may hold characters that a terminal would obey. @param {string} text */
const plain = (text) => text.replace(/\p{Cc}/gu, '?');
/** @param {number} ms */
const clock = (ms) => `${Math.floor(ms / 60_000)}:${new Date(ms).toISOString().slice(17, 19)}`;
/** @param {Error} error */
const report = (error) => console.log(`\r\x1b[K${plain(error.message)}`);

function draw() {
  const { position, durationMs, state } = sound;
  const bar = '='.repeat(durationMs ? (20 * position.ms) / durationMs : 0).padEnd(20);
  const times = `${clock(position.ms)} / ${durationMs ? clock(durationMs) : '?'}`;
  const name = plain(basename(tracks[track] ?? '')).slice(0, 24);
  process.stdout.write(`\r\x1b[K${name} [${bar}] ${times} x${speed} ${state}`);
}

/** @param {number} index */
function goTo(index) {
  next = Math.max(index, 0);
  return sound.stop();
}

/** @type {Record<string, () => Promise<unknown>>} */
const KEYS = {
  space: () => (sound.state === 'paused' ? sound.resume() : sound.pause()),
  left: () => sound.seek(Math.max(sound.position.ms - 10_000, 0)),
  right: () => sound.seek(sound.position.ms + 10_000),
  up: () => sound.setSpeed((speed = Math.min(speed + 0.25, 3))),
  down: () => sound.setSpeed((speed = Math.max(speed - 0.25, 0.5))),
  n: () => goTo(track + 1),
  p: () => goTo(track - 1),
  q: () => goTo(tracks.length),
};

emitKeypressEvents(process.stdin);
process.stdin.setRawMode(true).on('keypress', (_, { name, ctrl }) => {
  KEYS[ctrl && name === 'c' ? 'q' : name]?.().catch(report);
});
console.log('space: pause   left, right: seek   up, down: speed   n, p: track   q: quit');
const timer = setInterval(draw, 100);

for (let name; (name = tracks[track]) !== undefined; track = next) {
  next = track + 1;
  sound = play(/^https?:/.test(name) && URL.canParse(name) ? new URL(name) : name, {
    player,
    speed,
  });
  await sound.catch(report);
}

clearInterval(timer);
console.log();
process.stdin.setRawMode(false).pause();
await player.close();
