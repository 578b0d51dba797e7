// A player that a client has started belongs to no one program.
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { describe, expect, test } from 'vitest';
import { play } from 'wavepipe';
import { LocalServer } from 'wavepipe/transport';
import { describeWith } from '../support/needs.js';
import { file } from '../support/numbered.js';
import { admitNobody, NOBODY } from '../support/other-user.js';
import { ROOT, script, until, WAVEPIPE } from '../support/processes.js';
import { releaseDist, RELEASES } from '../support/releases.js';
import { Room, STEREO } from '../support/room.js';

const nullRoom = () => new Room({ card: false, env: { WAVEPIPE_DEVICE: 'null' } });

/** A program that connects with the package in `dist`, and prints the player's pid. */
const printPid = (dist = `${ROOT}/dist`, options = {}) =>
  script(`
    const player = await (await import('${dist}/index.js')).connect(${JSON.stringify(options)});
    console.log(String((await player.status()).pid));`);
const pidFrom = async (room, ...args) => Number((await room.succeed(printPid(...args))).stdout);

/** Another project's copy of this package, which may claim another version. */
function copyOfPackage(room, version) {
  cpSync(`${ROOT}/dist`, room.path('copy/dist'), { recursive: true });
  symlinkSync(`${ROOT}/node_modules`, room.path('copy/node_modules'));
  const manifest = JSON.parse(readFileSync(`${ROOT}/package.json`, 'utf8'));
  room.write('copy/package.json', JSON.stringify(manifest));
  for (const name of readdirSync(room.path('copy/dist')).filter(
    (each) => version && /\.c?js$/.test(each),
  )) {
    const code = readFileSync(room.path(`copy/dist/${name}`), 'utf8');
    room.write(`copy/dist/${name}`, code.replaceAll(`"${manifest.version}"`, `"${version}"`));
  }
  return room.path('copy/dist');
}

describeWith(['Linux'], 'a player that a client starts', () => {
  const statOf = (pid) => readFileSync(`/proc/${pid}/stat`, 'latin1').split(') ')[1].split(' ');

  test("is not in the client's process tree, group or session", async () => {
    const room = nullRoom();
    const app = room.start(
      script(
        `await (await import('wavepipe')).connect(); console.log('up'); process.stdin.resume();`,
      ),
      {
        input: null,
      },
    );
    await app.printed(/up/);
    const { pid } = await (await room.connect()).status();
    const ancestors = [];
    for (let at = pid; at > 1;) ancestors.push((at = Number(statOf(at)[1])));
    expect(ancestors).not.toContain(app.pid);
    expect(statOf(pid)[2]).not.toBe(statOf(app.pid)[2]);
    expect(statOf(pid)[3]).not.toBe(statOf(app.pid)[3]);
  });

  test('keeps no lock that the client had open', async () => {
    const room = nullRoom();
    room.write('a.wav', file(1, 480));
    await room.shell('(flock 200; flock 7; wavepipe play a.wav) 200>high.lock 7>low.lock');
    await room.shell(
      'wavepipe status >/dev/null && flock -n high.lock true && flock -n low.lock true',
    );
  });

  test('takes names that a shell would interpret as plain text', async () => {
    const room = nullRoom();
    const odd = `a 'b" $(touch x) \`touch x\`; & *`;
    const [name, device] = [room.path(odd), `file:${room.path(`${odd}.wav`)}`];
    const env = { WAVEPIPE_NAME: name, WAVEPIPE_DEVICE: device };
    await room.succeed([...WAVEPIPE, 'play'], { env, input: file(1, 480) });
    await room.succeed([...WAVEPIPE, 'quit'], { env });
    expect(readFileSync(room.path(`${odd}.wav`))).toEqual(file(1, 480));
  });
});

test('one process starts one player, however many calls it makes at once', async () => {
  const { stdout } = await nullRoom().succeed(
    script(`
      import { subscribe } from 'node:diagnostics_channel';
      import { connect, play, record } from 'wavepipe';
      let children = 0;
      subscribe('child_process', () => children++);
      const format = ${JSON.stringify(STEREO)};
      const calls = [connect, () => play(new Int16Array(96), { format }), async () => (await record({ format, device: 'null' })).stop()];
      await Promise.all(Array.from({ length: 21 }, (_, i) => calls[i % 3]()));
      console.log(String(children));`),
  );
  expect(stdout).toBe('1\n');
});

test('WAVEPIPE_SPAWN=0 starts none, even with spawn: true', async () => {
  const room = nullRoom();
  const { stderr } = await room.run(printPid(undefined, { spawn: true }), {
    env: { WAVEPIPE_SPAWN: '0' },
  });
  expect([stderr.includes("code: 'NO_PLAYER'"), existsSync(room.socket)]).toEqual([true, false]);
});

describe('a socket that closes a connection during the greeting', () => {
  test('is asked again, so that a full player can say that it is full', async () => {
    const room = nullRoom();
    await room.startPlayer('--limit', 'maxConnections=1');
    await room.connect();
    const { stdout } = await room.succeed(
      script(`
        import { connect } from 'wavepipe';
        // The first greeting is sent only after the player has given up on the connection.
        const trying = connect({ spawn: false }).catch((error) => error.code);
        for (let i = 0; i < 50; i++) await null;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2000);
        console.log(await trying);`),
    );
    expect(stdout).toBe('LIMIT_EXCEEDED\n');
  });

  test('every time, as a tunnel to no player does, gives an error that says so', async () => {
    const room = nullRoom();
    using tunnel = new LocalServer().on('connection', (socket) => socket.abort());
    await tunnel.listen(room.socket);
    await expect(play(file(1, 480), { player: room.socket })).rejects.toMatchObject({
      code: 'NO_PLAYER',
      message: expect.stringContaining('its other end'),
    });
  });
});

describe('an older player', () => {
  test('is replaced if it was started by a client and has no other, and never by an older client', async () => {
    const room = nullRoom();
    const old = copyOfPackage(room, '0.1.9');
    const first = await pidFrom(room, old);
    const other = await room.connect();
    expect([await pidFrom(room), (await other.status()).pid]).toEqual([first, first]);
    await other.close();
    expect(await pidFrom(room, undefined, { spawn: false })).toBe(first);
    const second = await pidFrom(room);
    expect([second === first, await pidFrom(room, old)]).toEqual([false, second]);
  });

  test('is replaced by a process that makes several calls at once', async () => {
    const room = nullRoom();
    const first = await pidFrom(room, copyOfPackage(room, '0.1.9'));
    const { stdout } = await room.succeed(
      script(`
        import { connect } from 'wavepipe';
        const pid = async () => (await (await connect()).status()).pid;
        console.log(JSON.stringify(await Promise.all([pid(), pid(), pid()])));`),
    );
    expect([...new Set(JSON.parse(stdout))].map((pid) => pid === first)).toEqual([false]);
  });

  test('that the user started is kept', async () => {
    const room = nullRoom();
    const player = room.start([process.execPath, `${copyOfPackage(room, '0.1.9')}/wavepiped.js`]);
    await player.printed(/listening/);
    expect(await pidFrom(room)).toBe(player.pid);
  });

  describeWith(['Linux', 'the released commits'], 'of version 0.1.0', () => {
    test.each(RELEASES)('%s is replaced only if a client started it', async (commit) => {
      const [room, dist] = [nullRoom(), releaseDist(commit)];
      const first = await pidFrom(room, dist);
      const other = await room.connect();
      expect(await pidFrom(room)).toBe(first);
      await other.close();
      expect(await pidFrom(room)).not.toBe(first);
      await room.succeed([...WAVEPIPE, 'quit']);

      const flags = [`--name=${room.socket}`, '--exit-when-idle=10', '--device=null'];
      const own = room.start([process.execPath, `${dist}/wavepiped.js`, ...flags]);
      await own.printed(/listening/);
      expect(await pidFrom(room)).toBe(own.pid);
      expect(
        await room.run([...WAVEPIPE, 'play', '--device', 'null'], { input: file(1, 48) }),
      ).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/too old.*Restart it/),
      });
    });
  });
});

describe('a player whose files have been removed', () => {
  async function damagedPlayer() {
    const room = nullRoom();
    const pid = await pidFrom(room, copyOfPackage(room));
    const client = await room.connect();
    await play(file(1, 480), { player: client });
    rmSync(room.path('copy'), { recursive: true });
    return { room, pid, client };
  }

  test('gives way to a new one, and serves the client that it has', async () => {
    const { room, pid, client } = await damagedPlayer();
    expect(await pidFrom(room)).not.toBe(pid);
    expect((await play(file(1, 480), { player: client })).frames).toBe(480);
    await client.close();
    await until(() => !existsSync(`/proc/${pid}/exe`));
    await room.succeed([...WAVEPIPE, 'status']);
  });

  test('gets no more sounds over a shared connection once it has given way', async () => {
    const room = nullRoom();
    await pidFrom(room, copyOfPackage(room));
    const { stdout } = await room.succeed(
      script(`
        import { rmSync } from 'node:fs';
        import { connect, play } from 'wavepipe';
        const path = '${room.write('a.wav', file(1, 480))}';
        await play(path);
        rmSync('${room.path('copy')}', { recursive: true });
        const player = await connect();
        const sound = play(path, { loop: 100 });
        await player.stop();
        console.log(JSON.stringify((await sound).stopped));`),
    );
    expect(JSON.parse(stdout)).toBe(true);
  });

  test('stays while it plays, until it has failed to load something', async () => {
    const { room, pid, client } = await damagedPlayer();
    const music = play(file(1, 4800), { player: client, loop: true });
    expect(await pidFrom(room)).toBe(pid);
    const record = [
      ...WAVEPIPE,
      'record',
      '-',
      '--device',
      'null',
      '--cancel-echo',
      '--seconds',
      '0.1',
    ];
    expect([(await room.run(record)).code, (await room.run(record)).code]).toEqual([1, 0]);
    expect(music.state).toBe('playing');
  });
});

describeWith(['Linux', 'root'], 'XDG_RUNTIME_DIR', () => {
  test("that is missing or another user's is not used, and root leaves nothing in it", async () => {
    const room = nullRoom();
    const asNobody = admitNobody(room);
    chmodSync(room.write('a.wav', file(1, 480)), 0o644);
    mkdirSync(room.path('tmp'));
    chmodSync(room.path('tmp'), 0o1777);
    mkdirSync(room.path('theirs'), 0o700);
    chownSync(room.path('theirs'), NOBODY.uid, NOBODY.gid);
    const asRoot = (args, env) => room.start([process.execPath, ...args], { cwd: room.dir, env });

    async function socketOf(start, runtime) {
      const env = {
        WAVEPIPE_NAME: '',
        TMPDIR: room.path('tmp'),
        XDG_RUNTIME_DIR: room.path(runtime),
      };
      const wavepipe = (...args) => start(['dist/wavepipe.cjs', ...args], env).done;
      expect(await wavepipe('play', 'a.wav')).toMatchObject({ code: 0, stderr: '' });
      const { socket } = JSON.parse((await wavepipe('status', '--json')).stdout);
      await wavepipe('quit');
      return socket.slice(room.dir.length);
    }
    expect(await socketOf(asRoot, 'theirs')).toBe('/tmp/wavepipe-0/default.sock');
    expect(readdirSync(room.path('theirs'))).toEqual([]);
    expect(await socketOf(asNobody, 'missing')).toBe('/tmp/wavepipe-65534/default.sock');
    // An earlier release that ran as root has left its directory there.
    mkdirSync(room.path('theirs/wavepipe'), 0o700);
    expect(await socketOf(asNobody, 'theirs')).toBe('/tmp/wavepipe-65534/default.sock');
    rmSync(room.path('theirs/wavepipe'), { recursive: true });
    expect(await socketOf(asNobody, 'theirs')).toBe('/theirs/wavepipe/default.sock');
  });
});
