// No client can hurt another. Each of these talks to a player of the test's own.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bytesOf, noise } from '../../packages/pcm/src/testing/signals.js';
import { countingSignal } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { script, until } from '../support/processes.js';
import { residentMiB } from '../support/memory.mjs';
import { Room, ROOMY, STEREO, whole } from '../support/room.js';
import {
  AUDIO,
  ERROR,
  GREETING,
  message,
  OPEN,
  rawClient,
  REQUEST,
  STATE,
} from '../support/wire.js';

const open = (stream, options) => message(OPEN, stream, { format: STEREO, ...options });
const repeat = (count, make) => Buffer.concat(Array.from({ length: count }, (_, i) => make(i)));

const MISDEEDS = {
  'sends garbage': [/starts with "WPIP"/, (client) => client.send(bytesOf(noise(50_000)))],
  'sends garbage after hello': [
    /maxControlBytes/,
    (client) => client.send(GREETING, open(1), bytesOf(noise(50_000))),
  ],
  'sends what is not JSON': [
    /not a JSON object/,
    (client) => client.send(GREETING, message(OPEN, 1, Buffer.from('{'))),
  ],
  'claims a 4 GiB block': [
    /maxBlockBytes \(1048576\)/,
    (client) => client.send(GREETING, open(1), message(AUDIO, 1, undefined, 0xffffffff)),
  ],
  'overruns its credit': [
    /credit by 1 bytes/,
    (client) =>
      client.send(GREETING, open(1, { bufferMs: 10 }), message(AUDIO, 1, Buffer.alloc(1921))),
  ],
  'never says hello': [/helloMs/, () => {}],
  'trickles one byte at a time': [
    /messageMs/,
    (client) => {
      client.send(GREETING, open(1), message(AUDIO, 1, undefined, 100_000));
      const timer = setInterval(() => client.write(Buffer.alloc(1)), 20);
      client.on('close', () => clearInterval(timer));
    },
  ],
  'floods control messages': [
    /maxControlsPerSecond/,
    (client) =>
      client.send(
        GREETING,
        open(1),
        repeat(200_000, () => message(99, 1)),
      ),
  ],
  'never reads': [
    /maxUnreadBytes/,
    async (client, daemon) => {
      client.pause().send(
        GREETING,
        repeat(10_000, (id) => message(REQUEST, 0, { id, op: 'status' })),
      );
      await daemon.printed(/maxUnreadBytes/);
      client.resume();
    },
  ],
  'opens too many streams': [
    /maxStreams \(1024\)/,
    (client) =>
      client.send(
        GREETING,
        repeat(1200, (i) => open(i + 1, { bufferMs: 50 })),
      ),
  ],
  'asks for too much memory': [
    /maxTotalBufferBytes/,
    (client) =>
      client.send(
        GREETING,
        repeat(200, (i) => open(i + 1, { bufferMs: 60_000 })),
      ),
  ],
};

describeWith(['the software card'], 'bad clients', () => {
  test('each gets a reason and is dropped, while a good stream plays with no gap', async () => {
    const room = new Room();
    const daemon = await room.startPlayer(
      ...ROOMY,
      '--verbose',
      '--limit',
      'helloMs=1500',
      '--limit',
      'messageMs=1500',
    );
    const player = await room.connect();
    const good = player.createStream({ format: STEREO, bufferMs: 5000 });
    const piece = countingSignal(30_000);
    const feed = () => good.write(piece, () => good.stopped || feed());
    feed();
    await once(good, 'progress');
    const descriptors = () => readdirSync(`/proc/${daemon.pid}/fd`).length;
    const before = { descriptors: descriptors(), mib: residentMiB(daemon.pid) };
    const allFreed = () =>
      until(async () => {
        const { streams, connections } = await player.status();
        return streams.length === 1 && connections === 1;
      });

    for (const [name, [reason, misbehave]] of Object.entries(MISDEEDS)) {
      const client = await rawClient(room.socket);
      await misbehave(client, daemon);
      await client.whenClosed;
      expect(client.messages.at(-1), `A client that ${name}`).toMatchObject({
        type: ERROR,
        message: expect.stringMatching(reason),
      });
      await allFreed();
    }

    const half = Buffer.concat([
      GREETING,
      open(1),
      message(AUDIO, 1, Buffer.alloc(2001), 4608),
    ]).toString('hex');
    const doomed = room.start(
      script(
        `import net from 'node:net'; net.connect('${room.socket}').write(Buffer.from('${half}', 'hex'));`,
      ),
    );
    await until(async () => (await player.status()).streams.length === 2);
    doomed.kill('SIGKILL');
    await allFreed();

    await until(() => descriptors() <= before.descriptors);
    expect(residentMiB(daemon.pid) - before.mib).toBeLessThan(100);
    await good.pause();
    const { frames } = await good.stop();
    const faded = 240;
    expect(room.judge((frame) => frame.right === 8000)).toEqual(whole(frames - faded));
  });

  test('one that asks for more mixing than is allowed loses its newest streams, and no other does', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY, '--limit', 'maxMixLoad=3.2');
    const [good, greedy] = [await room.connect(), await room.connect()];
    const format = { rate: 24000, channels: 1, encoding: 's16le' };
    const failures = [];
    for (let i = 0; i < 6; i++) {
      const stream = greedy.createStream({ format }).end(Buffer.alloc(60 * 48000));
      stream.on('error', ({ message }) => failures.push([i, message.includes('maxMixLoad')]));
    }
    await until(() => failures.length === 3);
    await once(good.createStream({ format: STEREO }).end(countingSignal(30_000)), 'finish');
    expect(failures.sort()).toEqual([2, 3, 4, 5].map((i) => [i, true]));
    expect(room.judge()).toEqual(whole(30_000));
  });

  test('a client that only listens to nothing costs nothing, and is not dropped', async () => {
    const room = new Room();
    await room.startPlayer();
    const client = (await rawClient(room.socket)).pause();
    client.send(GREETING, open(1), message(AUDIO, 1, countingSignal(24_000)));
    await until(() => room.audible.length === 24_000);
    expect(await client.resume().next(STATE, (state) => state.frames === 24_000)).toMatchObject({
      credit: 384_000 + 96_000,
    });
  });

  test('a connection past the limit is told so, and the others stay', async () => {
    const room = new Room();
    await room.startPlayer('--limit', 'maxConnections=1');
    const player = await room.connect();
    await expect(room.connect()).rejects.toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('maxConnections (1)'),
    });
    expect(() => player.createStream({ format: STEREO, bufferMs: 60_001 })).toThrow(
      'maxBufferMs (60000)',
    );
    expect(await player.status()).toMatchObject({ connections: 1 });
    await player.quit();
  });

  test("a stream's name cannot put escape codes into a terminal", async () => {
    const room = new Room();
    await room.startPlayer();
    const client = await rawClient(room.socket);
    client.send(GREETING, open(1, { name: '\x1b[2J\x9b\u202e\n', queue: '\x1b]0;\x07' }));
    await client.next(STATE);
    for (const flags of [[], ['--json']]) {
      const { stdout } = await room.wavepipe('status', ...flags);
      expect(stdout).toContain('\\u001b[2J');
      expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
    }
  });
});
