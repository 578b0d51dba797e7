// A voice agent on OpenAI's Agents SDK. It needs the packages wavepipe, @openai/agents-realtime and zod.
// Run: OPENAI_API_KEY=... node openai-agents.mjs
import { OpenAIRealtimeWebSocket, RealtimeAgent, RealtimeSession } from '@openai/agents-realtime';
import { connect } from 'wavepipe';

/** @type {import('wavepipe').Format} */
const format = { rate: 24000, channels: 1, encoding: 's16le' };
const player = await connect();

/** @typedef {{ itemId: string, stream: import('wavepipe').AudioStream }} Reply */
/** @type {Reply | undefined} */
let reply;
/** @type {Set<Reply>} Audio arrives faster than it plays, so several replies can be unfinished. */
const unfinished = new Set();

// The SDK estimates what was heard from the wall clock, which is wrong after a network stall.
// This transport reports the time that was really heard.
class Transport extends OpenAIRealtimeWebSocket {
  /** @override @param {import('@openai/agents-realtime').TransportLayerAudio} event */
  _onAudio({ data }) {
    const itemId = this.currentItemId ?? '';
    if (reply?.itemId !== itemId) {
      const stream = player.createStream({ format, queue: 'agent', prebufferMs: 100 });
      const started = (reply = { itemId, stream });
      unfinished.add(started);
      stream.on('close', () => unfinished.delete(started));
    }
    reply.stream.write(data);
  }

  /** @override @param {number} _estimatedMs */
  _interrupt(_estimatedMs, cancelsResponse = true) {
    if (cancelsResponse) this._cancelResponse();
    this.emit('audio_interrupted');
    for (const { itemId, stream } of unfinished) {
      void stream.stop().then(({ ms }) => {
        const item = { item_id: itemId, content_index: 0, audio_end_ms: Math.floor(ms) };
        if (this.status !== 'connected') return;
        this.sendEvent({ type: 'conversation.item.truncate', ...item });
      });
    }
    unfinished.clear();
  }
}

const transport = new Transport({ url: process.env.OPENAI_REALTIME_URL });
const agent = new RealtimeAgent({ name: 'Assistant', instructions: 'Answer briefly.' });
const session = new RealtimeSession(agent, { transport, tracingDisabled: true });
session.on('audio_stopped', () => reply?.stream.end());
session.on('error', ({ error }) => console.error(error));
transport.on('disconnected', () => player.close());
await session.connect({ apiKey: process.env.OPENAI_API_KEY ?? '' });

const mic = player.record({ format, cancelEcho: true, chunkFrames: format.rate / 20 });
mic.on('data', (chunk) => session.sendAudio(new Uint8Array(chunk).buffer));
console.log('Start talking. Ctrl-C ends the call.');
