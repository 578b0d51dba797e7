// As on macOS, where a full backlog refuses a connection. Linux's EAGAIN is renamed to that end.
import { lstatSync, readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { connect } from 'node:net';
import { describeWith } from '../../../../tests/support/needs.js';
import { run, scratch, script, start } from '../../../../tests/support/processes.js';

const server = (path, then) =>
  script(`
    import net from 'node:net';
    import { LocalServer } from 'wavepipe/transport';
    Object.defineProperty(process, 'platform', { value: 'darwin' });
    const { emit } = net.Socket.prototype;
    net.Socket.prototype.emit = function (name, error, ...rest) {
      if (name === 'error' && error.code === 'EAGAIN') error.code = 'ECONNREFUSED';
      return emit.call(this, name, error, ...rest);
    };
    const server = new LocalServer();
    console.log(await server.listen('${path}').then(() => 'listening', ({ code }) => code));
    ${then}
  `);

const tryToListen = async (path) => (await run(server(path, 'server.close();'))).stdout.trim();
const inodeOf = (path) => lstatSync(path, { bigint: true }).ino;

async function startBusyServer() {
  const folder = scratch();
  const path = `${folder}/s`;
  const child = start(
    server(path, 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);'),
  );
  await child.printed(/listening/);
  return { folder, path, child };
}

/** A connection that has been closed keeps its place until it is accepted. */
async function fillBacklog(path) {
  for (;;) {
    const socket = connect(path);
    const error = await new Promise((resolve) =>
      socket.on('connect', resolve).on('error', resolve),
    );
    socket.destroy();
    if (error) return error.code;
  }
}

describeWith(['Linux', 'ps'], 'where a busy server refuses connections', () => {
  test('its socket is not taken away, until it has died', async () => {
    const { folder, path, child } = await startBusyServer();
    const inode = inodeOf(path);
    expect(await fillBacklog(path)).toBe('EAGAIN');
    expect([await tryToListen(path), inodeOf(path)]).toEqual(['ADDRESS_IN_USE', inode]);
    child.kill('SIGKILL');
    await child.done;
    expect([await tryToListen(path), readdirSync(folder)]).toEqual(['listening', []]);
  });

  test("a later process with a dead server's number does not keep its socket", async () => {
    const { path, child } = await startBusyServer();
    child.kill('SIGKILL');
    await child.done;
    writeFileSync(`${path}.owner`, `${process.pid} ${inodeOf(path)}\n`);
    const yesterday = new Date(Date.now() - 86_400_000);
    utimesSync(path, yesterday, yesterday);
    expect(await tryToListen(path)).toBe('listening');
  });
});
