import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cut } from '../../../pcm/src/testing/signals.js';
import { DEFAULT_LIMITS } from './limits.js';
import { Parser } from './parser.js';
import { Type, writeHead } from './protocol.js';

const LIMITS = { ...DEFAULT_LIMITS, maxBlockBytes: 300, maxControlBytes: 200 };

function encode({ type, stream, payload }, length = payload.length) {
  const head = Buffer.alloc(12);
  writeHead(head, 0, length, type, stream);
  return Buffer.concat([head, payload]);
}

/** The messages in some pieces, with each block put together again, and the code of any error. */
function parse(pieces) {
  const messages = [];
  const parser = new Parser(LIMITS, {
    onHead: (type, stream) =>
      type === Type.Audio && messages.push({ type, stream, payload: Buffer.alloc(0) }),
    onAudio: (_, bytes) =>
      (messages.at(-1).payload = Buffer.concat([messages.at(-1).payload, bytes])),
    onMessage: (type, stream, payload) =>
      messages.push({ type, stream, payload: Buffer.from(payload) }),
  });
  try {
    for (const piece of pieces) parser.push(piece);
    return { messages, isMidMessage: parser.isMidMessage };
  } catch (error) {
    return { messages, code: error.code };
  }
}

const anyMessage = fc
  .tuple(
    fc.oneof(fc.constant(Type.Audio), fc.nat(20), fc.nat()),
    fc.nat(),
    fc.uint8Array({ maxLength: 200, size: 'max' }),
  )
  .map(([type, stream, payload]) => ({ type, stream, payload: Buffer.from(payload) }));
const anyCuts = fc.array(fc.integer({ min: 1, max: 400 }), { minLength: 1 });

test('messages come out as they went in, however the bytes are cut', () => {
  fc.assert(
    fc.property(fc.array(anyMessage), anyCuts, (messages, sizes) => {
      const bytes = Buffer.concat(messages.map((message) => encode(message)));
      expect(parse(cut(bytes, sizes))).toEqual({ messages, isMidMessage: false });
    }),
  );
});

test('every single cut of a short exchange gives the same messages', () => {
  const messages = [Type.Hello, Type.Audio, Type.End, Type.Audio].map((type, i) => ({
    type,
    stream: i,
    payload: Buffer.alloc((i * 5) % 10, i),
  }));
  const bytes = Buffer.concat(messages.map((message) => encode(message)));
  for (let a = 0; a <= bytes.length; a++) {
    for (let b = a; b <= bytes.length; b++) {
      expect(
        parse([bytes.subarray(0, a), bytes.subarray(a, b), bytes.subarray(b)]).messages,
      ).toEqual(messages);
    }
  }
});

test('corrupted bytes give messages or a refusal, the same however they are cut', () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 5 });
  fc.assert(
    fc.property(
      fc.array(anyMessage, { minLength: 1 }),
      damage,
      anyCuts,
      (messages, changes, sizes) => {
        const bytes = Buffer.concat(messages.map((message) => encode(message)));
        for (const [at, value] of changes) bytes[at % bytes.length] = value;
        const outcome = parse([bytes]);
        expect([undefined, 'LIMIT_EXCEEDED']).toContain(outcome.code);
        expect(parse(cut(bytes, sizes))).toEqual(outcome);
      },
    ),
  );
});

test.each([
  [Type.Audio, 301],
  [Type.Audio, 0xffffffff],
  [Type.Request, 201],
])('a length is refused before its payload is awaited: type %i, %i bytes', (type, length) => {
  expect(parse([encode({ type, stream: 1, payload: Buffer.alloc(0) }, length)])).toEqual({
    messages: [],
    code: 'LIMIT_EXCEEDED',
  });
});
