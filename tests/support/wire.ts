// A client written from docs/protocol.md alone, which can also misbehave.
import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { until } from './processes.js';

export const [
  HELLO,
  WELCOME,
  ERROR,
  CHALLENGE,
  PROOF,
  OPEN,
  AUDIO,
  END,
  STATE,
  CLOSED,
  REQUEST,
  REPLY,
  DEVICE,
  RECORD,
] = Array.from({ length: 14 }, (_, i) => i + 1);

export function message(type, stream, payload = Buffer.alloc(0), length) {
  const bytes = Buffer.isBuffer(payload) ? payload : Buffer.from(JSON.stringify(payload));
  return Buffer.concat([
    Buffer.from(Uint32Array.of(length ?? bytes.length, type, stream).buffer),
    bytes,
  ]);
}

export const GREETING = Buffer.concat([Buffer.from('WPIP'), message(HELLO, 0, { version: 1 })]);

export async function rawClient(path) {
  const socket = connect(path).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  const messages = [];
  let held = Buffer.alloc(0);
  socket.on('data', (chunk) => {
    held = Buffer.concat([held, chunk]);
    for (
      let end;
      held.length >= 12 && held.length >= (end = 12 + held.readUInt32LE(0));
      held = held.subarray(end)
    ) {
      messages.push({
        type: held.readUInt32LE(4),
        stream: held.readUInt32LE(8),
        ...(held.readUInt32LE(4) === AUDIO || end === 12 ? {} : JSON.parse(held.subarray(12, end))),
      });
    }
  });
  const closed = new Promise((resolve) => socket.on('close', resolve));
  await once(socket, 'connect');
  return Object.assign(socket, {
    messages,
    whenClosed: closed,
    send: (...parts) => socket.write(Buffer.concat(parts)),
    next: (type, isWanted = () => true) =>
      until(() => messages.find((found) => found.type === type && isWanted(found))),
  });
}
