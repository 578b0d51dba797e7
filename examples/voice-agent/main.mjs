// Speaks over ducked music, on open loudspeakers, and listens. Talk, and it lowers its voice; go on,
// and it stops and says which words you heard.
// Needs espeak-ng. Run: node examples/voice-agent/main.mjs [TIMES]
import { once } from 'node:events';
import { pipeline } from 'node:stream/promises';
import { connect, play, record } from 'wavepipe';
import { MIC_FORMAT, STEP_FRAMES, watchForTalk } from './ears.mjs';
import { music, MUSIC_FORMAT } from './music.mjs';
import { synthesise, wordsWithin } from './voice.mjs';

const SENTENCES = [
  'Hello, I am a voice agent, and I do not hear myself.',
  'The music is lowered while I speak, and stays low between my sentences.',
  'Say something to interrupt me, and I will know how much you heard.',
];
const script = Array.from({ length: Number(process.argv[2] ?? 1) }, () => SENTENCES).flat();

const player = await connect();
const mic = await record({
  player,
  format: MIC_FORMAT,
  cancelEcho: true,
  chunkFrames: STEP_FRAMES,
  name: 'agent',
});
mic.on('silent', () => console.log('The microphone gives only silence. Is it muted?'));
const ears = watchForTalk(mic);

const background = player.createStream({ format: MUSIC_FORMAT, name: 'music', fadeMs: 200 });
// A pipeline into a stream that is stopped ends early, which is what is meant here.
pipeline(music, background).catch(() => {});
await once(background, 'progress');

/** @type {import('wavepipe').Sound | undefined} */
let sound;
let volume = 1;
let isInterrupted = false;

// While both speak, the canceller damages the talker too. A lower voice lets them through.
ears.on('maybe', () => {
  console.log('Is somebody talking?');
  void sound?.setVolume((volume = 0.2));
});
ears.on('quiet', () => void sound?.setVolume((volume = 1)));
ears.on('surely', () => {
  isInterrupted = true;
  void sound?.stop();
});

for (const sentence of script) {
  const wav = await synthesise(sentence);
  if (isInterrupted) break;
  sound = play(wav, { player, name: 'speech', queue: 'agent', duck: 0.2, volume });
  const { ms, stopped } = await sound;
  if (stopped) console.log(`Interrupted. You heard: "${await wordsWithin(sentence, ms)}"`);
  else console.log(`You heard: "${sentence}"`);
}

await player.close();
