// Replays the conversations that were recorded with earlier releases.
import { createHmac } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { countingSignal } from '../rig/tape.mjs';
import { ROOT } from '../support/processes.js';
import { Room, STEREO, wav } from '../support/room.js';
import { message, rawClient, REQUEST } from '../support/wire.js';

/** Whether `found` has every field of `wanted`. It may have more. */
const holds = (found, wanted) =>
  typeof wanted === 'object'
    ? Boolean(found) && Object.keys(wanted).every((key) => holds(found[key], wanted[key]))
    : found === wanted;

function proof(room, client) {
  const { nonce } = client.messages.findLast(({ result }) => result?.nonce).result;
  return createHmac('sha256', readFileSync(room.path('wavepipe/token')))
    .update(['client', '', nonce, 'record'].join('\n'))
    .digest('hex');
}

/** Resolves when the player has given every answer of the fixture, and closed the connection. */
async function replay(room, fixture) {
  const client = await rawClient(room.socket);
  for (const line of readFileSync(`${ROOT}/tests/fixtures/${fixture}`, 'utf8').split('\n')) {
    if (line.startsWith('>')) client.write(Buffer.from(line.replace(/[> ]/g, ''), 'hex'));
    if (line.startsWith('prove')) {
      const id = Number(line.split(' ')[1]);
      client.send(message(REQUEST, 0, { id, op: 'prove', proof: proof(room, client) }));
    }
    const [, type, stream, fields] = /^< (\d+) (\d+) (.*)/.exec(line) ?? [];
    const wanted = type && { stream: Number(stream), ...JSON.parse(fields) };
    if (wanted) await client.next(Number(type), (found) => holds(found, wanted));
  }
  await client.whenClosed;
  return client.messages;
}

test('the recorded exchange of the first release still holds', async () => {
  const room = new Room({ card: false });
  const daemon = await room.startPlayer('--device', `file:${room.path('out.wav')}`);
  await replay(room, 'version-1.txt');
  daemon.kill();
  await daemon.done;
  expect(readFileSync(room.path('out.wav'))).toEqual(wav(STEREO, countingSignal(4)));
});

test('the recorded exchange with speed and recording still holds', async () => {
  const room = new Room({ card: false });
  await room.startPlayer('--device', 'null');
  const messages = await replay(room, 'version-1-speed-record.txt');
  expect(messages.at(-1)).toMatchObject({ code: 'PROTOCOL_ERROR' });
});
