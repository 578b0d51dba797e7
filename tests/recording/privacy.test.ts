// Being able to play must not mean being able to listen.
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { finished } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { countingSignal } from '../rig/tape.mjs';
import { MONO } from '../support/echo.mjs';
import { describeWith } from '../support/needs.js';
import { scratch, script, until } from '../support/processes.js';
import { Room, STEREO, wav } from '../support/room.js';
import { CLOSED, GREETING, message, rawClient, RECORD, REPLY, REQUEST } from '../support/wire.js';

const isOpen = (room) => room.micEvents.findLast(({ name }) => name !== 'xrun')?.name === 'start';

describeWith(['the software card'], 'the microphone', () => {
  async function setUp(...flags) {
    const room = new Room({ mic: true });
    await room.startPlayer(...flags);
    return { room, player: await room.connect() };
  }

  test('is not opened by playing, a list of inputs or the status', async () => {
    const { room, player } = await setUp();
    await finished(player.createStream({ format: STEREO }).end(countingSignal(4800)));
    expect((await player.inputs()).length).toBeGreaterThan(0);
    await player.status();
    expect(room.micEvents).toEqual([]);
  });

  test("closes with the last recording's end, or its client's death", async () => {
    const { room, player } = await setUp();
    const mic = player.record({ format: MONO, name: 'mine' });
    const other = room.start(
      script(`
        import { record } from 'wavepipe';
        (await record({ format: ${JSON.stringify(MONO)}, name: 'theirs' })).resume();
        console.log('on');
      `),
    );
    await Promise.all([once(mic, 'data'), other.printed(/on/)]);
    expect((await room.wavepipe('status')).stdout).toMatch(/mine[^]*theirs/);
    await mic.stop();
    expect(isOpen(room)).toBe(true);
    other.kill('SIGKILL');
    await until(() => !isOpen(room));
    expect((await player.status()).recordings).toEqual([]);
  });

  test('is refused to a client that can play but has another token', async () => {
    const { room } = await setUp();
    const env = { XDG_RUNTIME_DIR: scratch() };
    const wavepipe = (...args) =>
      room.run([process.execPath, 'dist/wavepipe.cjs', ...args], { env });
    const file = room.write('a.wav', wav(STEREO, countingSignal(480)));
    expect(await wavepipe('play', file)).toMatchObject({ code: 0 });
    for (const flags of [[], ['--from', 'mix'], ['--device', `file:${file}`]]) {
      expect(await wavepipe('record', '-', '--seconds', '1', ...flags)).toMatchObject({
        code: 1,
        stdout: '',
        stderr: expect.stringContaining("Only the player's owner may record"),
      });
    }
    expect(room.micEvents).toEqual([]);
  });

  test('on the wire, needs a proof of the token, and a nonce is good for one try', async () => {
    const { room } = await setUp();
    const client = await rawClient(room.socket);
    let id = 0;
    const ask = (fields) => {
      const mine = ++id;
      client.send(message(REQUEST, 0, { id: mine, ...fields }));
      return client.next(REPLY, (reply) => reply.id === mine);
    };
    const proofOf = ({ result }) =>
      createHmac('sha256', readFileSync(room.path('wavepipe/token')))
        .update(`client\n\n${result.nonce}\nrecord`)
        .digest('hex');

    client.send(GREETING, message(RECORD, 1, { format: MONO }));
    expect(await client.next(CLOSED)).toMatchObject({ error: { code: 'SOCKET_ACCESS' } });
    const proof = proofOf(await ask({ op: 'challenge' }));
    for (const attempt of ['0'.repeat(64), proof])
      expect(await ask({ op: 'prove', proof: attempt })).toHaveProperty('error');
    expect(room.micEvents).toEqual([]);
    const fresh = proofOf(await ask({ op: 'challenge' }));
    expect(await ask({ op: 'prove', proof: fresh })).toHaveProperty('result');
  });

  test('and the mix are refused to the owner too with --no-record', async () => {
    const { room, player } = await setUp('--no-record');
    for (const from of ['microphone', 'mix']) {
      const [error] = await once(player.record({ format: MONO, from }), 'error');
      expect(error.message).toContain('--no-record');
    }
    await expect(player.setDevice(`file:${room.path('tap.wav')}`)).rejects.toThrow('--no-record');
    expect(room.micEvents).toEqual([]);
  });
});

test('on a socket that is opened to others, only the owner can send the mix to a file', async () => {
  const room = new Room({ card: false });
  await room.startPlayer('--device', 'null');
  const stranger = await rawClient(room.socket);
  const divert = (id, name) => {
    stranger.send(message(REQUEST, 0, { id, op: 'setDevice', device: `file:${room.path(name)}` }));
    return stranger.next(REPLY, (reply) => reply.id === id);
  };
  stranger.send(GREETING);
  expect(await divert(1, 'private.wav')).toHaveProperty('result');

  chmodSync(room.socket, 0o666);
  expect(await divert(2, 'theirs.wav')).toMatchObject({ error: { code: 'SOCKET_ACCESS' } });
  await (await room.connect()).setDevice(`file:${room.path('mine.wav')}`);
  expect(['theirs.wav', 'mine.wav'].map((name) => existsSync(room.path(name)))).toEqual([
    false,
    true,
  ]);
});
