// `node listener.mjs SIDE SECONDS`: records 48 kHz stereo s16le, blocks its event loop for 500 ms near
// the end, and prints the samples and when each chunk came.
import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { now } from '../../tests/rig/tape.mjs';
import { wallClockOffset } from '../../tests/support/playback-verdicts.mjs';
import { requirePeer } from '../support/peers.mjs';
import { FORMAT } from '../support/sides.mjs';

const [name, seconds] = process.argv.slice(2);

/** Each calls back with every chunk, and gives something with `timeOf` if it can. */
const SIDES = {
  async wavepipe(onChunk) {
    const { record } = await import('wavepipe');
    return (await record({ format: FORMAT, spawn: false })).on('data', onChunk);
  },
  decibri(onChunk) {
    const { Microphone } = requirePeer('decibri');
    new Microphone({ sampleRate: 48000, channels: 2, framesPerBuffer: 480 }).on('data', onChunk);
  },
  naudiodon(onChunk) {
    const { AudioIO, SampleFormat16Bit: sampleFormat } = requirePeer('naudiodon');
    const format = { channelCount: 2, sampleFormat, sampleRate: 48000 };
    const inOptions = { ...format, closeOnError: false, highwaterMark: 1920 };
    AudioIO({ inOptions }).on('data', onChunk).start();
  },
  audify(onChunk) {
    const { RtAudio, RtAudioApi, RtAudioFormat } = requirePeer('audify');
    const audio = new RtAudio(RtAudioApi.LINUX_ALSA);
    const input = { deviceId: audio.getDefaultInputDevice(), nChannels: 2, firstChannel: 0 };
    audio.openStream(null, input, RtAudioFormat.RTAUDIO_SINT16, 48000, 480, '', onChunk, null);
    audio.start();
    return { audio };
  },
  parec(onChunk) {
    const flags = ['--rate=48000', '--latency-msec=10'];
    const child = spawn('parec', flags, { stdio: ['ignore', 'pipe', 'ignore'] });
    child.stdout.on('data', onChunk);
  },
};

const [chunks, marks] = [[], []];
const offsetMs = wallClockOffset();
let frames = 0;
const side = await SIDES[name]((chunk) => {
  chunks.push(Buffer.from(chunk));
  marks.push({ frame: frames, cameMs: now() + offsetMs });
  frames += chunk.length / 4;
});
console.log(JSON.stringify({ isOpen: true }));
await delay(1000 * seconds);
const calm = marks.slice(marks.length >> 2);
Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
await delay(700);

for (const mark of calm) mark.atMs = side?.timeOf?.(mark.frame);
const audio = Buffer.concat(chunks).toString('base64');
writeFileSync('heard.json', JSON.stringify({ marks: calm, audio }));
// Some peers cannot exit by themselves.
process.kill(process.pid, 'SIGKILL');
