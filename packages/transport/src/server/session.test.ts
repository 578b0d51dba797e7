import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StreamSink } from '../../../player/src/streams/stream-sink.js';
import { VirtualStudio } from '../../../player/src/testing/virtual-studio.js';
import { DEFAULT_LIMITS } from '../wire/limits.js';
import { Parser } from '../wire/parser.js';
import { encodeMessage, MAGIC, Type } from '../wire/protocol.js';
import { Hub } from './hub.js';

const format = { rate: 8000, channels: 1, encoding: 'u8' };
const EXCHANGE = [
  [Type.Hello, 0, { version: 1 }],
  [
    Type.Open,
    1,
    {
      format,
      bufferMs: 10,
      queue: 'q',
      duck: 0.5,
      volume: 1,
      fadeMs: 5,
      name: 'a',
      startAt: 0,
      prebufferMs: 1,
      live: true,
    },
  ],
  [Type.Audio, 1, { any: 'bytes' }],
  [Type.Request, 1, { id: 1, op: 'volume', gain: 2 }],
  [Type.Request, 1, { id: 2, op: 'flush' }],
  [Type.Request, 0, { id: 3, op: 'pause', target: 1 }],
  [Type.Request, 0, { id: 4, op: 'status' }],
  [Type.Sound, 2, { bufferMs: 10, queue: 'q', speed: 2 }],
  [Type.Format, 2, { format: { ...format } }],
  [Type.Audio, 2, { any: 'bytes' }],
  [Type.Format, 2, { format: { rate: 11025, channels: 3, encoding: 's24le', channelMask: 7 } }],
  [Type.Audio, 2, { more: 'bytes, cut anywhere' }],
  [Type.End, 2, { unknown: true }],
  [Type.Request, 2, { id: 5, op: 'flush' }],
  [Type.Audio, 2, { after: 'the flush' }],
  [Type.End, 1, {}],
];

const studio = new VirtualStudio();
studio.card.keepsTape = false;

/** Says the bytes to a real player, hangs up, and gives the codes of the errors that came back. */
async function converse(bytes) {
  const host = {
    version: 'test',
    device: studio.output.status,
    openSink: (request, events) => new StreamSink(studio.output, request, events),
  };
  const hub = new Hub(host, { limits: DEFAULT_LIMITS });
  const codes = [];
  const parser = new Parser(DEFAULT_LIMITS, {
    onMessage(_type, _stream, payload) {
      const fields = JSON.parse(payload);
      codes.push(fields.code ?? fields.error?.code);
    },
  });
  let events;
  hub.attach({
    unsentBytes: 0,
    start: (given) => (events = given),
    write: (reply) => parser.push(reply),
    end() {},
  });
  events.onData(bytes);
  await studio.run(15);
  await new Promise(process.nextTick);
  events.onClose();
  // A fade may have been made as long as the limit allows, but there is little audio for it.
  await studio.run(100);
  expect(hub.isIdle).toBe(true);
  return codes.filter(Boolean);
}

const toBytes = (messages) =>
  Buffer.concat([MAGIC, ...messages.map((message) => encodeMessage(...message))]);

test('a good exchange gets no error', async () => {
  expect(await converse(toBytes(EXCHANGE))).toEqual([]);
});

test('no corruption of its bytes trips the player up, or leaves anything held', async () => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }),
      async (changes) => {
        const bytes = toBytes(EXCHANGE);
        for (const [at, value] of changes) bytes[at % bytes.length] = value;
        expect(await converse(bytes)).not.toContain('INTERNAL_ERROR');
      },
    ),
  );
});

test('nor does any value in any field', async () => {
  const value = fc.oneof(
    fc.jsonValue(),
    fc.constantFrom(-1, 0, 1e308, 0.5, 2 ** 32, { toString: 1 }, '__proto__'),
  );
  await fc.assert(
    fc.asyncProperty(fc.nat(EXCHANGE.length - 2), fc.nat(), value, async (index, pick, bad) => {
      const messages = structuredClone(EXCHANGE);
      const fields = messages[index][2];
      const places = [fields, fields.format ?? {}].flatMap((object) =>
        Object.keys(object).map((key) => [object, key]),
      );
      const [object, key] = places[pick % places.length];
      object[key] = bad;
      expect(await converse(toBytes(messages))).not.toContain('INTERNAL_ERROR');
    }),
  );
});

test('a format that is refused fails its sound, and the connection goes on', async () => {
  const codes = await converse(
    toBytes([
      EXCHANGE[0],
      [Type.Sound, 1, {}],
      [Type.Format, 1, { format: { ...format, rate: 5 } }],
      [Type.Audio, 1, { any: 'bytes' }],
      [Type.Request, 0, { id: 1, op: 'future' }],
    ]),
  );
  expect(codes.toSorted()).toEqual(['BAD_FORMAT', 'UNSUPPORTED_REQUEST']);
});
