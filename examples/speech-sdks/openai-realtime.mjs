// A voice agent on OpenAI's Realtime API. It needs the packages wavepipe, openai and ws.
// Run: OPENAI_API_KEY=... node openai-realtime.mjs
import { OpenAIRealtimeWS } from 'openai/realtime/ws';
import { connect } from 'wavepipe';

/** @type {import('wavepipe').Format} */
const format = { rate: 24000, channels: 1, encoding: 's16le' };
const player = await connect();
const realtime = new OpenAIRealtimeWS({ model: 'gpt-realtime' });

/** @typedef {{ itemId: string, stream: import('wavepipe').AudioStream }} Reply */
/** @type {Reply | undefined} */
let reply;
/** @type {Set<Reply>} Audio arrives faster than it plays, so several replies can be unfinished. */
const unfinished = new Set();

realtime.on('response.output_audio.delta', ({ item_id: itemId, delta }) => {
  if (reply?.itemId !== itemId) {
    const stream = player.createStream({ format, queue: 'agent', prebufferMs: 100 });
    const started = (reply = { itemId, stream });
    unfinished.add(started);
    stream.on('close', () => unfinished.delete(started));
  }
  // After an interruption the stream is stopped, and ignores the audio that is still arriving.
  reply.stream.write(delta, 'base64');
});
realtime.on('response.output_audio.done', () => reply?.stream.end());

// Truncating tells the model how much of each reply the user really heard.
realtime.on('input_audio_buffer.speech_started', () => {
  for (const { itemId, stream } of unfinished) {
    void stream.stop().then(({ ms }) => {
      const item = { item_id: itemId, content_index: 0, audio_end_ms: Math.floor(ms) };
      realtime.send({ type: 'conversation.item.truncate', ...item });
    });
  }
  unfinished.clear();
});

realtime.on('session.created', () => {
  const instructions = 'You are a helpful assistant. Answer briefly.';
  realtime.send({ type: 'session.update', session: { type: 'realtime', instructions } });
  const mic = player.record({ format, cancelEcho: true, chunkFrames: format.rate / 20 });
  mic.on('data', (chunk) => {
    if (realtime.socket.readyState !== realtime.socket.OPEN) return;
    realtime.send({ type: 'input_audio_buffer.append', audio: chunk.toString('base64') });
  });
  console.log('Start talking. Ctrl-C ends the call.');
});
realtime.on('error', (error) => console.error(error.message));
realtime.socket.on('close', () => player.close());
