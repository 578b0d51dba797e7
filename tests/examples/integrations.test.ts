// With what people already have: the speaker package, web streams, Snapcast, and our own examples.
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { countingSignal, judge } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { ROOT, script, until, WAVEPIPE } from '../support/processes.js';
import { RAW_STEREO, Room, ROOMY } from '../support/room.js';
import { perform } from '../support/scenes.js';

describeWith(['the software card'], 'wavepipe/speaker', () => {
  const program = (body) =>
    script(`
      import { PassThrough } from 'node:stream';
      import Speaker from 'wavepipe/speaker';
      import { countingSignal as count } from '${ROOT}/tests/rig/tape.mjs';
      const logged = (speaker) =>
        ['open', 'flush', 'close'].reduce((on, name) => on.on(name, () => console.log(name)), speaker);
      ${body}
    `);

  test("takes a source's format event, plays to the end, and lets the process exit", async () => {
    const room = new Room();
    const { stdout } = await room.succeed(
      program(`
      const source = new PassThrough();
      source.pipe(logged(new Speaker({ channels: 1, bitDepth: 8, sampleRate: 8000 })));
      source.emit('format', { channels: 2, bitDepth: 16, sampleRate: 48000, signed: true });
      source.end(count(9001));
    `),
    );
    expect(stdout).toBe('open\nflush\nclose\n');
    expect([room.judge(), room.runs.at(-1).rate]).toMatchObject([{ heard: 9001, wrong: 0 }, 48000]);
  });

  test('plays unsigned samples through a running player', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    await room.succeed(
      program(`new Speaker({ channels: 1, bitDepth: 8 }).end(Buffer.from([129, 255, 0]));`),
    );
    expect(room.audible.map(({ left }) => left)).toEqual([256, 32512, -32768]);
  });

  test('close() stops it, and a bad format is an error event', async () => {
    const { stdout } = await new Room().succeed(
      program(`
      const speaker = logged(new Speaker());
      speaker.on('open', () => setTimeout(() => speaker.close(), 50)).write(count(600 * 44100));
      speaker.on('close', () => new Speaker({ bitDepth: 7 }).on('error', ({ code }) => console.log(code)).end(count(1)));
    `),
    );
    expect(stdout).toBe('open\nclose\nBAD_FORMAT\n');
  });
});

describeWith(['the software card'], 'web streams', () => {
  test("a fetch's body plays, and Writable.toWeb takes a pipe", async () => {
    const room = new Room();
    const frames = await perform(
      room,
      'connect',
      `
      const [{ createServer }, { Writable }] = [await import('node:http'), await import('node:stream')];
      const server = createServer((_, response) => response.end(count(30_000))).listen(0, '127.0.0.1');
      await once(server, 'listening');
      const body = async () => (await fetch('http://127.0.0.1:' + server.address().port)).body;
      const { frames } = await play(await body(), { format });
      const stream = open();
      await (await body()).pipeTo(Writable.toWeb(stream));
      server.close().closeAllConnections();
      return [frames, stream.position.frames];
    `,
    );
    expect([frames, room.judge()]).toMatchObject([[30_000, 30_000], { heard: 60_000, wrong: 0 }]);
  });

  test('an abort ends play() with the position, though its source has stalled', async () => {
    const seen = await perform(
      new Room(),
      'connect',
      `
      const control = new AbortController();
      let isCancelled = false;
      const source = new ReadableStream({ start: (to) => to.enqueue(count(4800)), cancel: () => void (isCancelled = true) });
      const failure = play(source, { format, signal: control.signal }).catch((error) => error);
      while ((await player.status()).streams[0]?.state !== 'starved') await delay(10);
      control.abort();
      const { code, position } = await failure;
      return { code, position, isCancelled };
    `,
    );
    expect(seen).toEqual({
      code: 'ABORT_ERR',
      position: { frames: 4800, ms: 100 },
      isCancelled: true,
    });
  });
});

describeWith(['Snapcast'], 'Snapcast', () => {
  async function freePort() {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const { port } = server.address();
    await once(server.close(), 'close');
    return port;
  }

  test('what a producer plays comes out of a client', async () => {
    const room = new Room({ card: false });
    const port = await freePort();
    // With no bus to reach Avahi on, it announces nothing.
    const env = { HOME: room.dir, DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${room.path('none')}` };
    const settings = [
      `[server]\ndatadir = ${room.dir}\n[http]\nenabled = false\n[tcp]\nenabled = false`,
      `[stream]\nbind_to_address = 127.0.0.1\nport = ${port}`,
      `source = pipe://${room.path('fifo')}?name=x&sampleformat=48000:16:2&codec=pcm\n`,
    ];
    room.start(['snapserver', '-c', room.write('snapserver.conf', settings.join('\n'))], { env });
    await until(() => existsSync(room.path('fifo')));
    const output = room.path('out.raw');
    const client = room.start(
      ['snapclient', '-h', '127.0.0.1', '-p', `${port}`, '--player', `file:filename=${output}`],
      { env },
    );
    await client.printed(/Player name: file/);
    await room.startPlayer('--device', `file:${room.path('fifo')}`, ...ROOMY);
    await client.printed(/Chunk available|Silent frames|No chunk/);

    await room.succeed([...WAVEPIPE, 'play', ...RAW_STEREO], { input: countingSignal(120_000) });
    const frames = () => {
      const samples = new Int16Array(Uint8Array.from(readFileSync(output)).buffer);
      const all = Array.from({ length: samples.length >> 1 }, (_, i) => ({
        left: samples[2 * i],
        right: samples[2 * i + 1],
      }));
      return all.filter(({ right }) => right === 8000);
    };
    await until(() => frames().length > 100_000 && frames().at(-1).left === 30_000);
    // The client adds and drops single frames to keep time with the server.
    const { heard, wrong } = judge(frames());
    expect(Math.abs(heard - 120_000)).toBeLessThan(1200);
    expect(wrong).toBeLessThan(120);
  });
});

describeWith(['the software card', 'espeak-ng'], 'the examples', () => {
  test('the double-buffer player plays its second', async () => {
    const room = new Room();
    const { stdout } = await room.succeed([process.execPath, 'examples/double-buffer.mjs']);
    expect(stdout).toBe('Heard 44100 frames.\n');
    expect(room.audible.length).toBeGreaterThan(44_000);
  });
});

test('with no card, the demo of `npm start` records, and leaves no player behind', async () => {
  const room = new Room({ card: false });
  const source = room.write(
    'a.au',
    Buffer.concat([
      Buffer.from('2e736e6400000018ffffffff000000020000bb8000000001', 'hex'),
      Buffer.alloc(4800, 9),
    ]),
  );
  const recording = `${ROOT}/recording.wav`;
  onTestFinished(() => rmSync(recording, { force: true }));
  const { stdout } = await room.succeed([process.execPath, 'scripts/demo.mjs', source], {
    env: { TMPDIR: room.dir },
  });
  expect(stdout).toMatch(
    /^No sound card.*\nSent 4800 frames; heard 4800 frames.*\nThe recording is .*recording.wav\n$/,
  );
  expect(readFileSync(recording).length).toBe(44 + 4800 * 4);
  const codeCache = process.getuid ? [`wavepipe-cache-${process.getuid()}`] : [];
  expect(readdirSync(room.dir).sort()).toEqual(['a.au', 'asound.conf', ...codeCache]);
});
