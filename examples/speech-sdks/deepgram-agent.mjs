// A voice agent on Deepgram's Voice Agent API. It needs the packages wavepipe and @deepgram/sdk.
// Run: DEEPGRAM_API_KEY=... node deepgram-agent.mjs
import { DeepgramClient } from '@deepgram/sdk';
import { connect } from 'wavepipe';

/** @type {import('wavepipe').Format} */
const format = { rate: 24000, channels: 1, encoding: 's16le' };
const player = await connect();
const client = new DeepgramClient({ baseUrl: process.env.DEEPGRAM_URL });
const agent = await client.agent.v1.connect({ reconnectAttempts: 0 });

/** @type {import('wavepipe').AudioStream | undefined} */
let reply;
/** @type {Set<import('wavepipe').AudioStream>} Audio arrives faster than it plays, so several replies can be unfinished. */
const unfinished = new Set();

agent.on('message', (message) => {
  if (message instanceof Blob) {
    if (!reply) {
      const stream = (reply = player.createStream({ format, queue: 'agent', prebufferMs: 100 }));
      unfinished.add(stream.on('close', () => unfinished.delete(stream)));
    }
    // After an interruption the stream is stopped, and ignores the audio that is still arriving.
    return void reply.write(message);
  }
  if (typeof message === 'string') return;
  const isUserTurn = message.type === 'ConversationText' && message.role === 'user';
  if (message.type === 'AgentAudioDone' || isUserTurn) {
    reply?.end();
    reply = undefined;
  }
  if (message.type === 'UserStartedSpeaking') for (const stream of unfinished) void stream.stop();
  if (message.type === 'Error') console.error(message.description);
  if (message.type === 'SettingsApplied') {
    const mic = player.record({ format, cancelEcho: true, chunkFrames: format.rate / 20 });
    mic.on('data', (chunk) => agent.readyState === 1 && agent.sendMedia(chunk));
    console.log('Start talking. Ctrl-C ends the call.');
  }
});
agent.on('close', ({ reason }) => {
  if (reason) console.error(reason);
  void player.close();
});
await agent.connect().waitForOpen();

const pcm = { encoding: 'linear16', sample_rate: format.rate };
agent.sendSettings({
  type: 'Settings',
  audio: { input: pcm, output: { ...pcm, container: 'none' } },
  agent: {
    listen: { provider: { type: 'deepgram', version: 'v1', model: 'nova-3' } },
    think: { provider: { type: 'open_ai', model: 'gpt-4o-mini' }, prompt: 'Answer briefly.' },
    speak: { provider: { type: 'deepgram', model: 'aura-2-thalia-en' } },
  },
});
