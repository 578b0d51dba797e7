// How a player starts, lives, dies, and keeps strangers out.
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { connect, serve } from 'wavepipe';
import { wavHeader } from 'wavepipe/pcm';
import { LocalServer } from 'wavepipe/transport';
import { countingSignal } from '../rig/tape.mjs';
import { alteredPlayer } from '../support/altered-player.js';
import { describeWith } from '../support/needs.js';
import { admitNobody } from '../support/other-user.js';
import { isAlive, script, until, WAVEPIPE, WAVEPIPED } from '../support/processes.js';
import { RAW_STEREO, Room, STEREO } from '../support/room.js';
import {
  CHALLENGE,
  ERROR,
  GREETING,
  HELLO,
  message,
  PROOF,
  rawClient,
  WELCOME,
} from '../support/wire.js';

const silentRoom = (env) => new Room({ card: false, env: { WAVEPIPE_DEVICE: 'null', ...env } });
const PLAY_AND_NAME_THE_PLAYER = script(`
  import { connect, play } from 'wavepipe';
  const player = await connect();
  const { frames } = await play(new Int16Array(960), { player, format: ${JSON.stringify(STEREO)} });
  console.log(frames, (await player.status()).pid);
`);

describe('starting', () => {
  test("ten producers at once, on a killed player's socket, get exactly one player", async () => {
    const room = silentRoom();
    const killed = await room.startPlayer();
    killed.kill('SIGKILL');
    await killed.done;
    const results = await Promise.all(
      Array.from({ length: 10 }, () => room.succeed(PLAY_AND_NAME_THE_PLAYER)),
    );
    expect([...new Set(results.map(({ stdout }) => stdout))]).toEqual([
      expect.stringMatching(/^480 \d+\n$/),
    ]);
  });

  test('a second player leaves the first alone', async () => {
    const room = silentRoom();
    const first = await room.startPlayer();
    expect(await room.run(WAVEPIPED)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('already running'),
    });
    expect(await (await room.connect()).status()).toMatchObject({ pid: first.pid });
  });

  test('a producer says why the player did not start', async () => {
    const room = silentRoom();
    room.write('player.sock.lock', '');
    await room.succeed(['touch', '-d', '1 hour ago', room.path('player.sock.lock')]);
    const { code, stderr } = await room.run([...WAVEPIPE, 'play', ...RAW_STEREO], {
      input: countingSignal(1),
    });
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^wavepipe: The player did not start: .*player.sock.*\n$/),
    ]);
  });

  test("a socket path that is too long or is somebody's file gives a clear error", async () => {
    const room = silentRoom();
    const file = room.write('notes', 'mine');
    for (const [name, reason] of [
      [file, 'is not a socket'],
      [room.path('x'.repeat(100)), 'is too long'],
    ]) {
      for (const command of [WAVEPIPED, [...WAVEPIPE, 'play', ...RAW_STEREO]]) {
        expect(await room.run([...command, '--name', name], { input: 'x' })).toMatchObject({
          code: 1,
          stderr: expect.stringContaining(reason),
        });
      }
    }
    expect(readFileSync(file, 'utf8')).toBe('mine');
  });
});

describeWith(['Linux'], 'a spawned player', () => {
  test('runs as Node under Electron, and leaves when idle', async () => {
    const room = silentRoom();
    const pid = Number((await room.succeed(PLAY_AND_NAME_THE_PLAYER)).stdout.split(' ')[1]);
    expect(readFileSync(`/proc/${pid}/environ`, 'latin1')).toContain('ELECTRON_RUN_AS_NODE=1');
    await until(() => !isAlive(pid) || readFileSync(`/proc/${pid}/stat`, 'latin1').includes(') Z'));
    expect(existsSync(room.socket)).toBe(false);
  });

  test('a client that arrives just as one leaves gets a new one', async () => {
    const room = silentRoom();
    const leaving = new LocalServer();
    await leaving.listen(room.socket);
    leaving.on('connection', (socket) => {
      leaving.close();
      socket.abort();
    });
    expect((await room.succeed(PLAY_AND_NAME_THE_PLAYER)).stdout).toMatch(/^480 /);
  });
});

describe('ending', () => {
  test.each([
    ['SIGTERM', 0, /told to quit/],
    ['SIGINT', 0, /told to quit/],
    ['SIGKILL', 'SIGKILL', /has gone/],
  ])(
    'on %s every stream and promise fails, with a code and the last position',
    async (signal, exit, message_) => {
      const room = silentRoom();
      const daemon = await room.startPlayer();
      const player = await room.connect();
      const stream = player.createStream({ format: STEREO });
      const written = new Promise((resolve) => stream.write(countingSignal(48000 * 30), resolve));
      const [{ frames }] = await once(stream, 'progress');
      const outcomes = Promise.all([
        once(stream, 'error').then(([error]) => error),
        stream.heard().catch((error) => error),
        written,
      ]);
      const closed = once(player, 'close');
      daemon.kill(signal);

      for (const error of await outcomes) {
        expect(error).toMatchObject({
          code: 'PLAYER_GONE',
          message: expect.stringMatching(message_),
        });
        expect(error.position.frames).toBeGreaterThanOrEqual(frames);
      }
      await closed;
      await expect(player.status()).rejects.toMatchObject({ code: 'PLAYER_GONE' });
      expect(await daemon.done).toMatchObject({ code: exit, stderr: '' });
      expect(existsSync(room.socket)).toBe(signal === 'SIGKILL');
    },
  );

  test.each(['connect()', 'openPlayer()'])(
    '%s with no open stream keeps no process alive, but an unheard tail does',
    async (open) => {
      const { stdout } = await silentRoom().succeed(
        script(`
      import { connect, openPlayer } from 'wavepipe';
      const stream = (await ${open}).createStream({ format: ${JSON.stringify(STEREO)} });
      stream.end(new Int16Array(9600));
      process.on('exit', () => console.log(stream.position.frames));
    `),
      );
      expect(stdout).toBe('4800\n');
    },
  );
});

describeWith(['Linux'], 'the token, on an abstract socket', () => {
  function useRuntimeDirectory(room) {
    vi.stubEnv('XDG_RUNTIME_DIR', room.dir);
    onTestFinished(() => vi.unstubAllEnvs());
    return `@${room.dir}`;
  }

  test('its owner gets in, and nobody without it', async () => {
    const name = useRuntimeDirectory(silentRoom());
    const server = await serve({ name, device: 'null' });
    onTestFinished(() => server.close());
    expect(await (await connect({ name, spawn: false })).status()).toMatchObject({ socket: name });

    const [plain, guessing, wav] = await Promise.all(
      [1, 2, 3].map(() => rawClient(name.replace('@', '\0'))),
    );
    plain.send(GREETING);
    wav.send(wavHeader(STEREO), countingSignal(100));
    guessing.send(Buffer.from('WPIP'), message(HELLO, 0, { version: 1, nonce: 'a'.repeat(32) }));
    guessing.send(message(PROOF, 0, { proof: (await guessing.next(CHALLENGE)).proof }));
    const codes = await Promise.all(
      [plain, guessing, wav].map(async (client) => (await client.next(ERROR)).code),
    );
    expect(codes).toEqual(['SOCKET_ACCESS', 'SOCKET_ACCESS', 'PROTOCOL_ERROR']);
  });

  test('a client does not trust a server without it', async () => {
    const name = useRuntimeDirectory(silentRoom());
    const impostor = new LocalServer();
    onTestFinished(() => impostor.close());
    await impostor.listen(name);
    impostor.on('connection', (socket) => socket.end(message(WELCOME, 0, { version: 1 })));
    await expect(connect({ name })).rejects.toMatchObject({ code: 'SOCKET_ACCESS' });
  });
});

describeWith(['Linux', 'root'], 'a second user', () => {
  function sharedRoom() {
    const room = silentRoom();
    const start = admitNobody(room);
    mkdirSync(room.path('theirs'));
    chmodSync(room.path('theirs'), 0o1777);
    const asNobody = (...args) => start(args, { XDG_RUNTIME_DIR: room.path('theirs') });
    return { room, asNobody };
  }

  test('cannot reach a player by its path or by its abstract name', async () => {
    const { room, asNobody } = sharedRoom();
    for (const name of ['plain', room.path('theirs/mine.sock')]) {
      const daemon = await room.startPlayer('--name', name);
      const path = daemon.output().stdout.trim().split(' ').at(-1);
      const attempt = asNobody(
        '-e',
        `net.connect('${path}').on('error', (error) => console.log(error.code))`,
      );
      expect((await attempt.done).stdout).toBe('EACCES\n');
    }
    await room.startPlayer('--name', `@${room.dir}`);
    expect(
      await asNobody('dist/wavepipe.cjs', 'status', '--name', `@${room.dir}`).done,
    ).toMatchObject({ code: 1, stderr: expect.stringContaining('token') });
  });

  test("cannot pass a player of theirs off as the owner's", async () => {
    const { room, asNobody } = sharedRoom();
    const name = room.path('theirs/trap.sock');
    await asNobody('dist/wavepiped.js', '--name', name).printed(/listening/);
    await expect(connect({ name })).rejects.toMatchObject({
      code: 'SOCKET_ACCESS',
      message: expect.stringContaining('another user'),
    });
  });
});

test('a player whose audio thread cannot start says why, and gives up its socket', async () => {
  const room = new Room({ card: false });
  const command = alteredPlayer(room, 'audio-thread.cjs', 'throw new Error("no such module")');
  expect(await room.run([...command, '--device', 'null'])).toMatchObject({
    code: 1,
    stderr: 'wavepiped: The audio thread could not start: no such module.\n',
  });
  const play = [...WAVEPIPE, 'play', ...RAW_STEREO];
  await room.succeed(play, { input: Buffer.alloc(400, 1), env: { WAVEPIPE_DEVICE: 'null' } });
});
