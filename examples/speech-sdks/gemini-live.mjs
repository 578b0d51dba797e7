// A voice agent on Google's Gemini Live API. It needs the packages wavepipe and @google/genai.
// Run: GEMINI_API_KEY=... node gemini-live.mjs [MODEL]
import { GoogleGenAI, Modality } from '@google/genai';
import { connect } from 'wavepipe';

/** @type {import('wavepipe').Format} */
const replyFormat = { rate: 24000, channels: 1, encoding: 's16le' };
const micFormat = { ...replyFormat, rate: 16000 };
const player = await connect();

/** @type {import('wavepipe').AudioStream | undefined} */
let reply;
/** @type {Set<import('wavepipe').AudioStream>} Audio arrives faster than it plays, so several replies can be unfinished. */
const unfinished = new Set();

/** @param {import('@google/genai').LiveServerMessage} message */
function onmessage({ serverContent: content }) {
  for (const { inlineData } of content?.modelTurn?.parts ?? []) {
    if (!inlineData?.data) continue;
    if (!reply) {
      const options = { format: replyFormat, queue: 'agent', prebufferMs: 100 };
      const stream = (reply = player.createStream(options));
      unfinished.add(stream.on('close', () => unfinished.delete(stream)));
    }
    reply.write(inlineData.data, 'base64');
  }
  if (content?.interrupted) for (const stream of unfinished) void stream.stop();
  if (content?.interrupted || content?.generationComplete || content?.turnComplete) {
    reply?.end();
    reply = undefined;
  }
}

const session = await new GoogleGenAI({}).live.connect({
  model: process.argv[2] ?? 'gemini-live-2.5-flash-preview',
  config: { responseModalities: [Modality.AUDIO], systemInstruction: 'Answer briefly.' },
  callbacks: {
    onmessage,
    onerror: ({ message }) => console.error(message),
    onclose({ reason }) {
      if (reason) console.error(reason);
      void player.close();
    },
  },
});

const mic = player.record({
  format: micFormat,
  cancelEcho: true,
  chunkFrames: micFormat.rate / 20,
});
mic.on('data', (chunk) => {
  const audio = { data: chunk.toString('base64'), mimeType: 'audio/pcm;rate=16000' };
  session.sendRealtimeInput({ audio });
});
console.log('Start talking. Ctrl-C ends the call.');
