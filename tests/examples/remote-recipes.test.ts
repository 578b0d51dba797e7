// The recipes of docs/remote.md, run as they are printed, with this machine at both ends.
import { execFileSync } from 'node:child_process';
import { chmodSync, linkSync, mkdirSync, statSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { countingSignal } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { admitNobody } from '../support/other-user.js';
import { until, WAVEPIPED } from '../support/processes.js';
import { recipeIn } from '../support/recipes.js';
import { Room, ROOMY, STEREO, wav, whole } from '../support/room.js';

const CLIP = wav(STEREO, countingSignal(4800));
const recipe = (words) => recipeIn('docs/remote.md', words);

/** A machine with loudspeakers, a microphone, and a player on the default socket. */
async function desktop() {
  const room = new Room({ mic: true, env: { WAVEPIPE_NAME: 'default' } });
  await room.start([...WAVEPIPED, ...ROOMY]).printed(/listening/);
  return room;
}

/** ssh's flags for a server that is reached over a pipe, and so has no port. */
function sshServer(room) {
  const key = room.path('key');
  execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', key]);
  mkdirSync('/run/sshd', { recursive: true });
  const server = `/usr/sbin/sshd -i -f /dev/null -h ${key} -o AuthorizedKeysFile=${key}.pub -o StrictModes=no`;
  const settings = `ProxyCommand ${server}\nIdentityFile ${key}\nStrictHostKeyChecking no
    UserKnownHostsFile /dev/null\nLogLevel error\nControlMaster auto\nControlPath ${room.path('control')}`;
  const config = room.write('config', settings);
  const hangUp = () => void execFileSync('ssh', ['-qF', config, '-O', 'exit', 'host']);
  onTestFinished(hangUp);
  return { host: `-F ${config} root@host >/dev/null 2>&1`, hangUp };
}

describeWith(['the software card', 'ssh', 'root'], 'through ssh', () => {
  test('a session plays at the desktop, cannot record, and plays again after a reconnection', async () => {
    const [desk, server] = [await desktop(), new Room({ card: false })];
    const { host, hangUp } = sshServer(desk);
    const local = (text) => text.replaceAll('/home/you', server.dir).replaceAll('you@server', host);
    const connect = () => desk.shell(`set -e; ${local(recipe('-R "/home'))}`);
    const profile = local(recipe('export WAVEPIPE_NAME'));
    server.write('done.wav', CLIP);

    await connect();
    await server.shell(profile);
    await expect(server.shell(profile.replace('play done.wav', 'record -'))).rejects.toThrow(
      /token/,
    );
    hangUp();
    const down = await until(() =>
      server.shell(profile.replace('play done.wav', 'status')).then(() => {}, String),
    );
    expect(down).toMatch(/No player is running.*WAVEPIPE_SPAWN=0/);
    await expect(server.shell(profile)).rejects.toThrow(/WAVEPIPE_SPAWN=0/);
    expect(statSync(server.path('.wavepipe/desk.sock'), { bigint: true }).isSocket()).toBe(true);

    await connect();
    await server.shell(profile);
    const twice = [1, 2].flatMap(() => Array.from({ length: 4800 }, (_, i) => i + 1));
    expect([desk.audible.map(({ left }) => left), desk.micEvents]).toEqual([twice, []]);
  });

  test('a sound plays on another machine, which cannot be listened to', async () => {
    const [here, kitchen] = [new Room({ card: false }), await desktop()];
    here.write('song.flac', CLIP);
    const line = recipe('pi@kitchen')
      .replace('/run/user/1000', kitchen.dir)
      .replace('pi@kitchen', sshServer(here).host);
    await here.shell(`set -e; ${line}`);
    expect(kitchen.judge()).toEqual(whole(4800));
    expect(await here.wavepipe('record', '-', '--name', here.path('kitchen.sock'))).toMatchObject({
      code: 1,
      stdout: '',
    });
    expect(kitchen.micEvents).toEqual([]);
  });
});

describeWith(['the software card', 'root'], 'a socket that is shared with another uid', () => {
  test('plays, and neither records nor writes a file', async () => {
    const [desk, container] = [await desktop(), new Room({ card: false })];
    const [chmod, ...docker] = recipe('docker run').split('\n');
    await desk.shell(chmod);
    const asNobody = admitNobody(container);
    for (const [name, mode] of Object.entries({ run: 0o755, tmp: 0o1777 })) {
      mkdirSync(container.path(name));
      chmodSync(container.path(name), mode);
      linkSync(desk.path('wavepipe/default.sock'), container.path(`${name}/wavepipe.sock`));
    }
    chmodSync(container.write('done.wav', CLIP), 0o644);
    const variables = [...docker.join().matchAll(/-e (\w+)=(\S+)/g)].map(([, name, value]) => [
      name,
      value.replace('/run', container.path('run')),
    ]);
    const wavepipe = (line, env) =>
      asNobody(['dist/wavepipe.cjs', ...line.split(' ')], {
        ...Object.fromEntries(variables),
        TMPDIR: container.path('tmp'),
        ...env,
      }).done;
    const refusal = (words) => ({ code: 1, stderr: expect.stringContaining(words) });

    expect(await wavepipe('play done.wav')).toMatchObject({ code: 0, stderr: '' });
    expect(await wavepipe('record -')).toMatchObject(refusal('token'));
    expect(await wavepipe(`play done.wav --device file:${desk.path('x.wav')}`)).toMatchObject(
      refusal('token'),
    );
    for (const env of [
      { WAVEPIPE_SPAWN: '' },
      { WAVEPIPE_NAME: container.path('tmp/wavepipe.sock') },
    ])
      expect(await wavepipe('play done.wav', env)).toMatchObject(refusal('another user'));
    expect([desk.judge(), desk.micEvents]).toEqual([whole(4800), []]);
  });
});
