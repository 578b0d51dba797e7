// What each speech service says on its WebSocket, for the mock server of the SDK examples' test.
// That test checks the messages against the SDKs' own types. ElevenLabs' SDK has none for its server.

/**
 * @typedef {object} Service
 * @property {{ mic: number, reply: number }} rates
 * @property {(url: string) => Record<string, string>} env Points the SDK at the mock.
 * @property {unknown[]} greeting
 * @property {(message: any) => unknown[]} answer The answers to one of the client's messages.
 * @property {(message: any) => Buffer | undefined} micAudio The audio in one of the client's messages.
 * @property {(reply: number) => unknown[]} start
 * @property {(reply: number, bytes: Buffer) => unknown} audio
 * @property {(reply: number) => unknown[]} end
 * @property {(reply: number) => unknown[]} interrupt
 * @property {boolean} sendsLateAudio Whether audio of a reply can follow its interruption.
 */

/** @param {string | undefined} text */
const fromBase64 = (text) => (text === undefined ? undefined : Buffer.from(text, 'base64'));

/** @typedef {import('openai/resources/realtime/realtime').RealtimeServerEvent} OpenAiEvent */
/** @param {number} reply */
const itemOf = (reply) => ({
  event_id: 'event',
  response_id: `response-${reply}`,
  item_id: `item-${reply}`,
  output_index: 0,
  content_index: 0,
});

/** @type {Service} */
export const openAi = {
  rates: { mic: 24000, reply: 24000 },
  env: (url) => ({
    OPENAI_API_KEY: 'none',
    OPENAI_BASE_URL: url.replace('http', 'ws'),
    OPENAI_REALTIME_URL: url.replace('http', 'ws'),
    OPENAI_AGENTS_DISABLE_TRACING: '1',
  }),
  /** @type {OpenAiEvent[]} */
  greeting: [{ type: 'session.created', event_id: 'event', session: { type: 'realtime' } }],
  answer: () => [],
  micAudio: ({ type, audio }) =>
    type === 'input_audio_buffer.append' ? fromBase64(audio) : undefined,
  /** @returns {OpenAiEvent[]} */
  start: (reply) => [
    {
      type: 'response.created',
      event_id: 'event',
      response: { id: `response-${reply}`, output: [] },
    },
  ],
  /** @returns {OpenAiEvent} */
  audio: (reply, bytes) => ({
    type: 'response.output_audio.delta',
    ...itemOf(reply),
    delta: bytes.toString('base64'),
  }),
  /** @returns {OpenAiEvent[]} */
  end: (reply) => [
    { type: 'response.output_audio.done', ...itemOf(reply) },
    { type: 'response.done', event_id: 'event', response: { id: `response-${reply}`, output: [] } },
  ],
  /** @returns {OpenAiEvent[]} */
  interrupt: () => [
    {
      type: 'input_audio_buffer.speech_started',
      event_id: 'event',
      item_id: 'user',
      audio_start_ms: 0,
    },
  ],
  sendsLateAudio: true,
};

/** @type {Service} */
export const elevenLabs = {
  rates: { mic: 16000, reply: 16000 },
  env: (url) => ({ ELEVENLABS_API_KEY: 'none', ELEVENLABS_AGENT_ID: 'agent', ELEVENLABS_URL: url }),
  greeting: [
    {
      type: 'conversation_initiation_metadata',
      conversation_initiation_metadata_event: { conversation_id: 'conversation' },
    },
  ],
  answer: () => [],
  micAudio: (message) => fromBase64(message.user_audio_chunk),
  start: () => [],
  audio: (reply, bytes) => ({
    type: 'audio',
    audio_event: { event_id: reply, audio_base_64: bytes.toString('base64') },
  }),
  end: () => [{ type: 'agent_response_complete' }],
  interrupt: (reply) => [{ type: 'interruption', interruption_event: { event_id: reply } }],
  sendsLateAudio: true,
};

/** @typedef {Pick<import('@google/genai').LiveServerMessage, 'setupComplete' | 'serverContent'>} GeminiMessage */

/** @type {Service} */
export const gemini = {
  rates: { mic: 16000, reply: 24000 },
  env: (url) => ({ GEMINI_API_KEY: 'none', GOOGLE_GEMINI_BASE_URL: url }),
  greeting: [],
  /** @returns {GeminiMessage[]} */
  answer: ({ setup }) => (setup ? [{ setupComplete: {} }] : []),
  micAudio: (message) => fromBase64(message.realtimeInput?.audio?.data),
  start: () => [],
  /** @returns {GeminiMessage} */
  audio: (_, bytes) => ({
    serverContent: {
      modelTurn: {
        parts: [
          { inlineData: { mimeType: 'audio/pcm;rate=24000', data: bytes.toString('base64') } },
        ],
      },
    },
  }),
  /** @returns {GeminiMessage[]} */
  end: () => [{ serverContent: { turnComplete: true } }],
  /** @returns {GeminiMessage[]} */
  interrupt: () => [{ serverContent: { interrupted: true } }],
  sendsLateAudio: false,
};

/** @type {Service} */
export const deepgram = {
  rates: { mic: 24000, reply: 24000 },
  env: (url) => ({ DEEPGRAM_API_KEY: 'none', DEEPGRAM_URL: url.replace('http', 'ws') }),
  /** @type {import('@deepgram/sdk').Deepgram.agent.AgentV1Welcome[]} */
  greeting: [{ type: 'Welcome', request_id: 'request' }],
  /** @returns {import('@deepgram/sdk').Deepgram.agent.AgentV1SettingsApplied[]} */
  answer: ({ type }) => (type === 'Settings' ? [{ type: 'SettingsApplied' }] : []),
  micAudio: (message) => (Buffer.isBuffer(message) ? message : undefined),
  /** @returns {import('@deepgram/sdk').Deepgram.agent.AgentV1ConversationText[]} */
  start: () => [{ type: 'ConversationText', role: 'assistant', content: 'Hello.' }],
  audio: (_, bytes) => bytes,
  /** @returns {import('@deepgram/sdk').Deepgram.agent.AgentV1AgentAudioDone[]} */
  end: () => [{ type: 'AgentAudioDone' }],
  /** @returns {import('@deepgram/sdk').Deepgram.agent.AgentV1UserStartedSpeaking[]} */
  interrupt: () => [{ type: 'UserStartedSpeaking' }],
  sendsLateAudio: true,
};
