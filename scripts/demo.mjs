// `npm start`: a player and a separate producer, for a file or for a tune made up on the spot.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { WaveOut } from 'wavepipe/player';

const inCheckout = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

async function whyNoCard() {
  if (process.env.WAVEPIPE_DEVICE) return undefined;
  try {
    return (await WaveOut.devices()).length > 0 ? undefined : 'No sound card was found.';
  } catch (error) {
    return `No sound card can be reached. ${error.message}`;
  }
}

// npm runs scripts in the checkout, but a file's name is meant from where it was typed.
const files = process.argv.slice(2, 3).map((file) => resolve(process.env.INIT_CWD ?? '.', file));
const noCard = await whyNoCard();
const recording = inCheckout(
  files[0] === inCheckout('recording.wav') ? 'recording-2.wav' : 'recording.wav',
);
if (noCard) console.log(`${noCard} Recording in real time instead.`);

const folder = mkdtempSync(join(tmpdir(), 'wavepipe-'));
const env = { ...process.env, WAVEPIPE_NAME: join(folder, 'demo.sock') };
// Should this script be killed outright, the player still leaves by itself.
const flags = ['--exit-when-idle=5', ...(noCard ? [`--device=file:${recording}`] : [])];
const children = [];
const startNode = (args, stdout) =>
  children[
    children.push(spawn(process.execPath, args, { env, stdio: ['ignore', stdout, 'inherit'] })) - 1
  ];
for (const signal of ['SIGINT', 'SIGTERM'])
  process.on(signal, () => children.forEach((child) => child.kill()));

const player = startNode([inCheckout('dist/wavepiped.js'), ...flags], 'pipe');
const playerExit = once(player, 'exit');
await Promise.race([once(player.stdout, 'data'), playerExit]);
const [code] = await once(
  startNode([inCheckout('scripts/demo-producer.mjs'), ...files], 'inherit'),
  'exit',
);
player.kill();
await playerExit;
rmSync(folder, { recursive: true, force: true });

if (noCard && code === 0) console.log(`The recording is ${recording}`);
process.exitCode = code ?? 1;
