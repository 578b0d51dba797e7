import { once } from 'node:events';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { scratch, script, start, until } from '../../../../tests/support/processes.js';
import { bytesOf, noise } from '../../../pcm/src/testing/signals.js';
import { LocalServer } from './local-server.js';
import { LocalSocket } from './local-socket.js';

const BIG = bytesOf(noise(2 ** 20));

async function listen(name = `${scratch()}/s`, options = {}) {
  const server = new LocalServer(options);
  onTestFinished(() => server.close());
  await server.listen(name);
  return server;
}

async function pair(options) {
  const server = await listen(undefined, options);
  const [near, far] = await Promise.all([
    LocalSocket.connect(server.serverName),
    server.waitForNewConnection(),
  ]);
  onTestFinished(() => [near, far].forEach((socket) => socket.abort()));
  return { near, far };
}

const codeOf = (promise) =>
  promise.then(
    () => 'resolved',
    (error) => error.code,
  );

describe('names', () => {
  test('a plain name is a socket in a private directory', async () => {
    vi.stubEnv('XDG_RUNTIME_DIR', scratch());
    onTestFinished(() => vi.unstubAllEnvs());
    const path = `${process.env.XDG_RUNTIME_DIR}/wavepipe`;
    await listen('radio');
    const socket = await LocalSocket.connect('radio');
    expect([socket.serverName, socket.fullServerName]).toEqual(['radio', `${path}/radio.sock`]);
    expect([path, socket.fullServerName].map((file) => statSync(file).mode & 0o777)).toEqual([
      0o700, 0o600,
    ]);
    socket.abort();
    chmodSync(path, 0o755);
    expect(await Promise.all([LocalSocket.connect('radio'), listen('other')].map(codeOf))).toEqual([
      'SOCKET_ACCESS',
      'SOCKET_ACCESS',
    ]);
  });

  test.runIf(process.platform === 'linux')('an abstract name needs no file', async () => {
    const server = await listen(`@${scratch()}`);
    (await LocalSocket.connect(server.fullServerName)).end('hello');
    expect(String(await buffer(await server.waitForNewConnection()))).toBe('hello');
  });

  test('a path of the longest length works, and a longer one is refused, not cut', async () => {
    const longest = `${scratch()}/`.padEnd(process.platform === 'linux' ? 105 : 101, 'd') + '/s';
    await listen(longest);
    (await LocalSocket.connect(longest)).abort();
    expect(
      await Promise.all([listen(`${longest}x`), LocalSocket.connect(`${longest}x`)].map(codeOf)),
    ).toEqual(['BAD_SOCKET_NAME', 'BAD_SOCKET_NAME']);
  });

  test('a directory that others can write to is refused', async () => {
    const open = `${scratch()}/open`;
    mkdirSync(open);
    chmodSync(open, 0o777);
    expect(await codeOf(listen(`${open}/s`))).toBe('SOCKET_ACCESS');
  });

  test('a connected socket or descriptor can be adopted', async () => {
    const server = await listen();
    const raw = connect(server.fullServerName);
    await once(raw, 'connect');
    const code = `import { LocalSocket } from 'wavepipe/transport'; LocalSocket.adopt(3).end('from a descriptor');`;
    await start(script(code), { stdio: ['ignore', 'ignore', 'inherit', raw] }).done;
    const adopted = LocalSocket.adopt(raw);
    expect(adopted.state).toBe('connected');
    expect(String(await buffer(await server.waitForNewConnection()))).toBe('from a descriptor');
    adopted.abort();
    expect(() => LocalSocket.adopt(9999)).toThrow(
      expect.objectContaining({ code: 'UNSUPPORTED_OPERATION' }),
    );
  });
});

describe('the socket file', () => {
  async function leaveDeadSocket(path) {
    const child = start(
      script(
        `import net from 'node:net'; net.createServer().listen('${path}', () => console.log('up'));`,
      ),
    );
    await child.printed(/up/);
    child.kill('SIGKILL');
    await child.done;
  }

  test("of many servers that start on a dead one's socket, exactly one listens", async () => {
    const folder = scratch();
    await leaveDeadSocket(`${folder}/s`);
    expect(await codeOf(LocalSocket.connect(`${folder}/s`))).toBe('CONNECTION_REFUSED');
    const outcomes = await Promise.all(
      Array.from({ length: 10 }, () => codeOf(listen(`${folder}/s`))),
    );
    expect(outcomes.toSorted()).toEqual([...Array(9).fill('ADDRESS_IN_USE'), 'resolved']);
    expect(readdirSync(folder)).toEqual(['s']);
  });

  test('a file that is not a socket is left alone', async () => {
    const path = `${scratch()}/notes`;
    writeFileSync(path, 'mine');
    expect(await codeOf(listen(path))).toBe('BAD_SOCKET_NAME');
    expect(readFileSync(path, 'utf8')).toBe('mine');
  });

  test("closing removes the server's own socket, and never a successor's", async () => {
    const path = `${scratch()}/s`;
    const first = await listen(path);
    await start(['rm', path]).done;
    const second = await listen(path);
    first.close();
    expect(existsSync(path)).toBe(true);
    second.close();
    expect(existsSync(path)).toBe(false);
  });
});

describe('states and errors', () => {
  test('a socket goes through its states, with an event for each', async () => {
    const server = await listen();
    const socket = new LocalSocket();
    const events = [];
    for (const name of ['stateChange', 'connect', 'disconnect'])
      socket.on(name, (state = name) => events.push(state));
    socket.connectToServer(server.serverName);
    expect(() => socket.connectToServer('again')).toThrow(
      expect.objectContaining({ code: 'WRONG_STATE' }),
    );
    await socket.waitForConnected();
    socket.disconnectFromServer();
    await socket.waitForDisconnected();
    expect(events).toEqual([
      'connecting',
      'connected',
      'connect',
      'closing',
      'unconnected',
      'disconnect',
    ]);
  });

  test('each failure has its code', async () => {
    const { near, far } = await pair({ readBufferSize: 8 });
    expect(await codeOf(LocalSocket.connect(`${scratch()}/none`))).toBe('SERVER_NOT_FOUND');
    expect(await codeOf(new LocalSocket().waitForReadyRead())).toBe('WRONG_STATE');
    expect(await codeOf(near.waitForReadyRead({ timeoutMs: 1 }))).toBe('SOCKET_TIMEOUT');
    const abort = new AbortController();
    const aborted = codeOf(near.readLine({ timeoutMs: Infinity, signal: abort.signal }));
    abort.abort();
    expect(await aborted).toBe('ABORT_ERR');
    near.write('a line that is too long\n');
    expect(await Promise.all([far.readLine(), far.readExactly(9)].map(codeOf))).toEqual([
      'MESSAGE_TOO_LARGE',
      'MESSAGE_TOO_LARGE',
    ]);
    const waiting = codeOf(near.readExactly(1));
    far.abort();
    expect([await waiting, near.error.code]).toEqual(['PEER_CLOSED', 'PEER_CLOSED']);
  });
});

describe('writing', () => {
  test('accepted is not written, and a bounded reader holds the writer back', async () => {
    const { near, far } = await pair({ readBufferSize: 1000 });
    near.write(BIG);
    await until(() => far.bytesAvailable > 0);
    expect([near.bytesToWrite, far.bytesAvailable]).toEqual([BIG.length, 1000]);
    await Promise.all([near.flush(), far.skip(BIG.length - 1000)]);
    expect(near.bytesToWrite).toBe(0);
    expect((await far.readExactly(1000)).equals(BIG.subarray(-1000))).toBe(true);
  });

  test('bytesWritten counts every byte, and is never re-entrant', async () => {
    const { near } = await pair();
    let [total, depth, deepest] = [0, 0, 0];
    const write = () => {
      deepest = Math.max(deepest, ++depth);
      near.write('12345');
      depth--;
    };
    near.on('bytesWritten', (count) => (total += count) < 50 && write());
    write();
    await until(() => total === 50);
    expect(deepest).toBe(1);
  });

  test('disconnecting sends what is pending first, and abort drops it', async () => {
    for (const [close, isWhole] of [
      ['disconnectFromServer', true],
      ['abort', false],
    ]) {
      const { near, far } = await pair();
      near.write(BIG);
      near[close]();
      expect((await buffer(far)).equals(BIG)).toBe(isWhole);
    }
  });
});

test('lines, exact lengths and skips can be mixed, and outlast the peer', async () => {
  const { near, far } = await pair();
  near.write('one\ntw');
  expect(String(await far.readLine())).toBe('one\n');
  expect([
    far.canReadLine,
    await codeOf(far.readExactly(3, { timeoutMs: 5 })),
    far.bytesAvailable,
  ]).toEqual([false, 'SOCKET_TIMEOUT', 2]);
  near.end('o\n12345rest');
  await far.waitForDisconnected();
  expect(String(await far.readLine())).toBe('two\n');
  await far.skip(2);
  expect(String(await far.readExactly(3))).toBe('345');
  expect(String(await far.readLine())).toBe('rest');
  expect(await codeOf(far.readLine())).toBe('PEER_CLOSED');
});
