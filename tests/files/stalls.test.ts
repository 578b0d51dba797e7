// A source or destination that stalls or closes must never hang or crash the program that uses it.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, readSync, writeFileSync, writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { wavHeader } from '@wavepipe/pcm';
import { describeWith } from '../support/needs.js';
import { run, scratch, script, start, succeed, until, WAVEPIPE } from '../support/processes.js';

const FORMAT = { rate: 48000, channels: 2, encoding: 's16le' };
const pcm = (frames) => Buffer.alloc(4 * frames, 'wavepipe!');
const wav = (frames) => Buffer.concat([wavHeader(FORMAT, 4 * frames), pcm(frames)]);

const WITH_PLAYER = `
  import { openPlayer, play } from 'wavepipe';
  import { setTimeout as delay } from 'node:timers/promises';
  const player = await openPlayer({ device: 'null' });`;

describeWith(['Linux'], 'a named pipe', () => {
  function namedPipe() {
    const path = `${scratch()}/pipe`;
    execFileSync('mkfifo', [path]);
    return path;
  }

  /** Opens both ends of the pipe until the test ends. */
  function holdOpen(path) {
    const fd = openSync(path, constants.O_RDWR | constants.O_NONBLOCK);
    onTestFinished(() => closeSync(fd));
    return fd;
  }

  describe.each(['has stalled', 'has not come'])('whose writer %s', (state) => {
    test.each(['process.exit(0)', 'await sound.stop(); await player.close()'])(
      'lets a program end after %s',
      async (ending) => {
        const path = namedPipe();
        const hasStalled = state === 'has stalled';
        if (hasStalled) writeSync(holdOpen(path), wav(48_000).subarray(0, 40_000));
        const wait = hasStalled
          ? 'while (sound.position.ms < 100) await delay(10)'
          : 'await delay(300)';
        const code = `${WITH_PLAYER} const sound = play('${path}', { player }); ${wait}; ${ending};`;
        expect(await run(script(code))).toMatchObject({ code: 0, stderr: '' });
      },
    );
  });

  test('that has stalled lets Ctrl-C end a conversion from it', async () => {
    const path = namedPipe();
    writeSync(holdOpen(path), wav(48_000).subarray(0, 40_000));
    const child = start([...WAVEPIPE, 'convert', path, '-']);
    await until(() => child.output().bytes.length > 39_000);
    child.kill('SIGINT');
    expect((await child.done).code).toBe(130);
  });

  test('that has stalled lets Ctrl-C end a conversion to it', async () => {
    const [path, input] = [namedPipe(), `${scratch()}/in.wav`];
    writeFileSync(input, wav(480_000));
    const fd = holdOpen(path);
    const child = start([...WAVEPIPE, 'convert', input, path]);
    await until(() =>
      Promise.resolve()
        .then(() => readSync(fd, Buffer.alloc(100)))
        .catch(() => 0),
    );
    child.kill('SIGINT');
    expect((await child.done).code).toBe('SIGINT');
  });

  test('is read whole from a writer that comes late', async () => {
    const path = namedPipe();
    const converting = succeed([...WAVEPIPE, 'convert', path, '-']);
    await run(['sh', '-c', `sleep 0.7; cat > ${path}`], { input: wav(480_000) });
    expect((await converting).bytes.equals(pcm(480_000))).toBe(true);
  });

  // Linux sends no event for a writer that left before the reader came. macOS never sends one.
  test('ends when no event says that its writer has gone', async () => {
    const path = namedPipe();
    const keeper = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    onTestFinished(() => closeSync(keeper));
    writeFileSync(path, wav(1000));
    expect((await succeed([...WAVEPIPE, 'convert', path, '-'])).bytes.equals(pcm(1000))).toBe(true);
  });
});

// Some versions of fetch crash if a server closes while the body is paused (nodejs/undici#5360). These
// tests check the two things that prevent it, so that they can fail on any Node.
describe('a server that closes its connection', () => {
  /** Serves a file once. `onClose` is called when the client has closed its side too. */
  async function serveAndClose(file, onClose = () => {}) {
    const header = `HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: ${file.length}\r\n\r\n`;
    const server = createServer((socket) => {
      socket.once('data', () => socket.end(Buffer.concat([Buffer.from(header), file])));
      socket.on('close', onClose);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    return `http://127.0.0.1:${server.address().port}/`;
  }

  test('is not reached through fetch for a URL', async () => {
    const url = await serveAndClose(wav(24_000));
    const code = `${WITH_PLAYER}
      globalThis.fetch = () => process.exit(9);
      console.log((await play(new URL('${url}'), { player })).frames);
      await player.close();`;
    expect((await succeed(script(code))).stdout).toBe('24000\n');
  });

  test('has its Response read to the end while the sound is paused', async () => {
    // The body is larger than the buffers of the sockets and the player together.
    const url = await serveAndClose(wav(3_000_000), () => child.stdin.end());
    const code = `${WITH_PLAYER}
      const sound = play(await fetch('${url}'), { player });
      await sound.pause();
      for await (const _ of process.stdin);
      await sound.stop();
      await player.close();`;
    const child = start(script(code), { input: null });
    expect(await child.done).toMatchObject({ code: 0, stderr: '' });
  });
});
