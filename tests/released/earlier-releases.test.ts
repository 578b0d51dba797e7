// Each earlier release with this one, as the player and as the producer, judged by the card's tape.
import { PassThrough } from 'node:stream';
import { beforeAll, describe, expect, test } from 'vitest';
import { play, record } from 'wavepipe';
import { describeWith } from '../support/needs.js';
import { file, floatFile, ignoringGaps, SECOND, stretches } from '../support/numbered.js';
import { script, until } from '../support/processes.js';
import { releaseDist, RELEASES } from '../support/releases.js';
import { Room, ROOMY, STEREO } from '../support/room.js';

describeWith(['the software card', 'the released commits'], 'an earlier release', () =>
  describe.each(RELEASES)('%s', (commit) => {
    let dist;
    beforeAll(() => void (dist = releaseDist(commit)));

    async function oldPlayer() {
      const room = new Room();
      await room.start([process.execPath, `${dist}/wavepiped.js`, ...ROOMY]).printed(/listening/);
      const player = await room.connect();
      const start = (source, options) => play(source, { player, fadeMs: 0, ...options });
      return { room, player, start };
    }

    test('plays through this player, from its library and its command', async () => {
      const room = new Room();
      await room.startPlayer(...ROOMY);
      const mixed = room.write(
        'a.wav',
        Buffer.concat([file(1, SECOND), floatFile(1, 4800, SECOND)]),
      );
      const { stdout } = await room.succeed(
        script(`
          import { play } from '${dist}/index.js';
          console.log(JSON.stringify(await play('${mixed}', { queue: 'q', spawn: false })));`),
      );
      await room.succeed([process.execPath, `${dist}/wavepipe.cjs`, 'play'], {
        input: file(2, 480),
      });
      expect(JSON.parse(stdout)).toEqual({ frames: 52_800, ms: 1100, stopped: false });
      expect(stretches(room)).toEqual([[1, 0, 52_800], 'gap', [2, 0, 480]]);
    });

    test.each([{ channel: 0 }, { duck: 0.5 }, { muteWhilePlaying: true }])(
      'as the player, is too old to record with %o, and the error says so',
      async (option) => {
        const { player } = await oldPlayer();
        await expect(
          record({ player, format: STEREO, device: 'null', ...option }),
        ).rejects.toMatchObject({
          code: 'UNSUPPORTED_REQUEST',
          message: expect.stringMatching(/too old to .* Restart it/),
        });
      },
    );

    test("shows this release's waiting sound in its status, and stops it", async () => {
      const room = new Room();
      await room.startPlayer();
      const player = await room.connect();
      const sound = play(new PassThrough(), { player, name: 'patient' });
      await player.status();
      const command = [process.execPath, `${dist}/wavepipe.cjs`];
      expect((await room.succeed([...command, 'status'])).stdout).toMatch(/patient +waiting/);
      await room.succeed([...command, 'stop']);
      expect(await sound).toEqual({ frames: 0, ms: 0, stopped: true });
    });

    test('as the player, loops and changes format, in the order of the calls', async () => {
      const { room, start } = await oldPlayer();
      const slow = new PassThrough();
      const sounds = [
        start(slow, { queue: 'q', player: room.socket }),
        start(Buffer.concat([file(2, 480), floatFile(2, 480, 480)]), { queue: 'q', loop: 2 }),
      ];
      await until(() => sounds[1].state === 'queued');
      slow.end(file(1, 4800));
      expect((await Promise.all(sounds)).map(({ frames }) => frames)).toEqual([4800, 1920]);
      const pass = [
        [2, 0, 480],
        [2, 480, 960],
      ];
      expect(ignoringGaps(room)).toEqual([[1, 0, 4800], ...pass, ...pass]);
    });

    test.each([1.9, 20])('as the player, pauses and seeks in a sound of %d s', async (seconds) => {
      const { room, start } = await oldPlayer();
      const sound = start(file(1, seconds * SECOND));
      await until(() => sound.position.ms > 0);
      const { frames } = await sound.pause();
      expect((await sound.seek(seconds * 1000 - 100)).frames).toBe(seconds * SECOND - 4800);
      await until(() => sound.state === 'paused');
      await sound.resume();
      expect(await sound).toMatchObject({ frames: frames + 4800, stopped: false });
      expect(ignoringGaps(room)).toEqual([
        [1, 0, frames],
        [1, seconds * SECOND - 4800, seconds * SECOND],
      ]);
    });

    test('as the player, keeps the order of calls that wait for another connection', async () => {
      const { room, player, start } = await oldPlayer();
      const players = [room.socket, player, player];
      await Promise.all(
        players.map((each, i) => start(file(i + 1, 480), { queue: 'q', player: each })),
      );
      expect(ignoringGaps(room)).toEqual([1, 2, 3].map((sound) => [sound, 0, 480]));
    });

    test('as the player, stops the sounds called just before a stop, and no later one', async () => {
      const { room, player, start } = await oldPlayer();
      const options = { queue: 'q', player: room.socket };
      const before = [1, 2].map((sound) => start(file(sound, SECOND), options));
      const stopped = player.stop();
      const results = await Promise.all([...before, start(file(3, 480), { queue: 'q' })]);
      await stopped;
      expect(results.map((result) => result.stopped)).toEqual([true, true, false]);
      expect(ignoringGaps(room).filter(([sound]) => sound !== 1)).toEqual([[3, 0, 480]]);
    });

    test('as the player, stops a sound whose stream waits behind a later control', async () => {
      const { room, player, start } = await oldPlayer();
      const other = await room.connect();
      const sound = start(file(1, 20 * SECOND));
      await Promise.all([other.setVolume(1), other.stop(), player.resume()]);
      expect((await sound).stopped).toBe(true);
    });

    test('as the player, stops a whole queue', async () => {
      const { room, player, start } = await oldPlayer();
      const sounds = [1, 2, 3].map((sound) => start(file(sound, 20 * SECOND), { queue: 'q' }));
      await until(() => sounds[0].position.ms > 0);
      await player.stop();
      const results = await Promise.all(sounds);
      expect(results.map(({ stopped }) => stopped)).toEqual([true, true, true]);
      expect(stretches(room)).toEqual([[1, 0, expect.any(Number)]]);
    });
  }),
);
