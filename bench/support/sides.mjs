// Each way of playing 48 kHz stereo s16le, behind one shape:
// `write(bytes)` resolves when more is wanted; `end()` when the side says that it is done;
// `stop()` silences it, and gives the frames heard if the side can tell.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { requirePeer } from './peers.mjs';
import { UNPRIVILEGED } from './stage.mjs';

export const FORMAT = { rate: 48000, channels: 2, encoding: 's16le' };

/** Sides with no back-pressure are kept as far ahead as wavepipe is by default. */
const AHEAD_FRAMES = 2 * FORMAT.rate;

const writeTo = (stream) => (bytes) => stream.write(bytes) || once(stream, 'drain');

async function wavepipe() {
  const { connect } = await import('wavepipe');
  const stream = (await connect({ spawn: false })).createStream({ format: FORMAT });
  return {
    write: writeTo(stream),
    end: () => once(stream.end(), 'finish'),
    stop: async () => (await stream.stop()).frames,
  };
}

function naudiodon(options) {
  const { AudioIO, SampleFormat16Bit: sampleFormat } = requirePeer('naudiodon');
  const outOptions = { channelCount: 2, sampleFormat, sampleRate: 48000, closeOnError: false };
  const stream = AudioIO({ outOptions: { ...outOptions, ...options } });
  // Started with nothing to play, it plays whatever is in its memory.
  let isStarted = false;
  return {
    write(bytes) {
      const wanted = writeTo(stream)(bytes);
      if (!isStarted) stream.start();
      isStarted = true;
      return wanted;
    },
    end: () => once(stream.end(), 'finished'),
    stop: () => new Promise((resolve) => stream.abort(resolve)),
  };
}

function speaker(options) {
  const Speaker = requirePeer('speaker');
  const stream = new Speaker({ channels: 2, bitDepth: 16, sampleRate: 48000, ...options });
  stream.on('error', () => {});
  return {
    write: writeTo(stream),
    end: () => once(stream.end(), 'close'),
    stop: () => void stream.close(),
  };
}

function audify(blockFrames) {
  const { RtAudio, RtAudioApi, RtAudioFormat } = requirePeer('audify');
  const audio = new RtAudio(RtAudioApi.LINUX_ALSA);
  const output = { deviceId: audio.getDefaultOutputDevice(), nChannels: 2, firstChannel: 0 };
  let [queued, rest, wake] = [0, Buffer.alloc(0), () => {}];
  const onBlock = () => void (queued--, wake());
  const { RTAUDIO_SINT16 } = RtAudioFormat;
  const frames = audio.openStream(
    output,
    null,
    RTAUDIO_SINT16,
    48000,
    blockFrames,
    '',
    null,
    onBlock,
  );
  audio.start();
  const queuedAtMost = async (blocks) => {
    while (queued > blocks) await new Promise((resolve) => (wake = resolve));
  };
  const write = (bytes) => {
    for (rest = Buffer.concat([rest, bytes]); rest.length >= frames * 4; queued++) {
      audio.write(rest.subarray(0, frames * 4));
      rest = rest.subarray(frames * 4);
    }
    return queuedAtMost(AHEAD_FRAMES / frames);
  };
  return {
    write,
    async end() {
      await write(Buffer.alloc(frames * 4 - rest.length));
      await queuedAtMost(0);
      audio.stop();
    },
    stop: () => void audio.clearOutputQueue(),
  };
}

function webAudio(latencyHint) {
  const { AudioContext } = requirePeer('node-web-audio-api');
  const context = new AudioContext({ sampleRate: 48000, latencyHint });
  const bus = context.createGain();
  bus.connect(context.destination);
  let [nextFrame, ended] = [0, undefined];
  return {
    async write(bytes) {
      const frames = bytes.length / 4;
      const buffer = context.createBuffer(2, frames, 48000);
      for (const channel of [0, 1]) {
        const sample = (_, i) => bytes.readInt16LE(i * 4 + channel * 2) / 32768;
        buffer.copyToChannel(Float32Array.from({ length: frames }, sample), channel);
      }
      const source = Object.assign(context.createBufferSource(), { buffer });
      ended = new Promise((resolve) => (source.onended = resolve));
      source.connect(bus);
      // A start in the past would overlap the next chunk, so a late one is given a little lead.
      const present = Math.round(context.currentTime * 48000);
      if (nextFrame <= present) nextFrame = present + 512;
      source.start(nextFrame / 48000);
      nextFrame += frames;
      if (nextFrame - present > AHEAD_FRAMES) await delay(100);
    },
    end: () => ended.then(() => context.close()),
    stop: () => void bus.disconnect(),
  };
}

function pacat(...flags) {
  const child = spawn('pacat', ['--rate=48000', ...flags], { stdio: ['pipe', 'ignore', 'ignore'] });
  child.stdin.on('error', () => {});
  return {
    write: writeTo(child.stdin),
    end: () => (child.stdin.end(), once(child, 'exit')),
    stop: () => void child.kill('SIGKILL'),
  };
}

const pulseAudio = (card) => ({
  rig: { setup: 'pulseaudio', env: { PULSE_CARD: card } },
  serve: (stage) => ({ pid: stage.serverPid }),
});

/** `rig` is the side's set-up. `serve` gives its daemon, if it has one. `open` runs in the producer. */
export const SIDES = {
  wavepipe: { serve: (stage) => stage.startPlayer(), open: wavepipe },
  'wavepipe, no real-time priority': {
    serve: (stage) => stage.startPlayerUnder(UNPRIVILEGED),
    open: wavepipe,
  },
  naudiodon: { open: () => naudiodon({}) },
  'naudiodon, 5 ms blocks': { open: () => naudiodon({ framesPerBuffer: 240, maxQueue: 100 }) },
  speaker: { open: () => speaker({}) },
  'speaker, 5 ms blocks': { open: () => speaker({ samplesPerFrame: 240 }) },
  'audify, 40 ms blocks': { open: () => audify(1920) },
  'audify, 5 ms blocks': { open: () => audify(240) },
  'node-web-audio-api': { open: () => webAudio('interactive') },
  "node-web-audio-api, 'playback'": { open: () => webAudio('playback') },
  pacat: { ...pulseAudio('tsched=0'), open: () => pacat() },
  'pacat, 20 ms': {
    ...pulseAudio('tsched=0 fragments=4 fragment_size=960'),
    open: () => pacat('--latency-msec=20'),
  },
};
