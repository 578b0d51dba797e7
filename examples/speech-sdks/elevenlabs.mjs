// A voice agent on ElevenLabs' Conversation. It needs the packages wavepipe and @elevenlabs/elevenlabs-js.
// The agent's input and output must be set to PCM at 16000 Hz, which is the default.
// Run: ELEVENLABS_API_KEY=... ELEVENLABS_AGENT_ID=... node elevenlabs.mjs
import { once } from 'node:events';
import { ElevenLabsClient } from '@elevenlabs/elevenlabs-js';
import { Conversation } from '@elevenlabs/elevenlabs-js/api/resources/conversationalAi/conversation/index.js';
import { connect } from 'wavepipe';

/** @type {import('wavepipe').Format} */
const format = { rate: 16000, channels: 1, encoding: 's16le' };
const player = await connect();

/** @type {import('wavepipe').AudioStream | undefined} */
let reply;
/** @type {Set<import('wavepipe').AudioStream>} Audio arrives faster than it plays, so several replies can be unfinished. */
const unfinished = new Set();

function endReply() {
  reply?.end();
  reply = undefined;
}

const conversation = new Conversation({
  conversationClient: new ElevenLabsClient({ baseUrl: process.env.ELEVENLABS_URL }),
  agentId: process.env.ELEVENLABS_AGENT_ID ?? '',
  requiresAuth: true,
  audioInterface: {
    start(send) {
      player.record({ format, cancelEcho: true, chunkFrames: format.rate / 20 }).on('data', send);
    },
    stop: () => void player.close(),
    output(audio) {
      if (!reply) {
        const stream = (reply = player.createStream({ format, queue: 'agent' }));
        unfinished.add(stream.on('close', () => unfinished.delete(stream)));
      }
      reply.write(audio);
    },
    interrupt() {
      for (const stream of unfinished) void stream.stop();
      endReply();
    },
  },
  // The audio interface is not told where a reply ends. At the latest, the user's next turn ends it.
  callbackMessageReceived({ type }) {
    if (type === 'agent_response_complete' || type === 'user_transcript') endReply();
  },
});
// An agent may say goodbye and hang up, while its last words are still playing.
conversation.on('session_ended', async (_id, _code, reason) => {
  if (reason) console.error(reason);
  endReply();
  await Promise.all([...unfinished].map((stream) => once(stream, 'close')));
  await player.close();
});
await conversation.startSession();
console.log('Start talking. Ctrl-C ends the call.');
