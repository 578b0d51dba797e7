import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { wavHeader } from 'wavepipe/pcm';
import { LocalSocket } from 'wavepipe/transport';
import { countingSignal } from '../rig/tape.mjs';
import { breaksIn, firstChannel, startCounting } from '../support/capture-verdicts.mjs';
import { describeWith } from '../support/needs.js';
import { scratch, start, until } from '../support/processes.js';
import { Room, ROOMY, STEREO, whole } from '../support/room.js';
import { ERROR, HELLO, message, rawClient, WELCOME } from '../support/wire.js';

const wav = (frames, format = STEREO) =>
  Buffer.concat([wavHeader(format, frames * 4), countingSignal(frames)]);

test('a newer client is answered in version 1, and one with no version is told so', async () => {
  const room = new Room({ card: false });
  await room.startPlayer('--device', 'null');
  const [newer, none] = await Promise.all([rawClient(room.socket), rawClient(room.socket)]);
  newer.send(Buffer.from('WPIP'), message(HELLO, 0, { version: 7 }));
  none.send(Buffer.from('WPIP'), message(HELLO, 0, {}));
  expect(await newer.next(WELCOME)).toMatchObject({ version: 1 });
  expect(await none.next(ERROR)).toMatchObject({ code: 'UNSUPPORTED_VERSION' });
});

async function runClient(python, example) {
  const room = new Room();
  await room.startPlayer(...ROOMY);
  const { stdout } = await room.succeed([
    python,
    `examples/${example}`,
    room.socket,
    room.write('a.wav', wav(110_000)),
  ]);
  return { stdout, ...room.judge() };
}

describeWith(['the software card', 'Python'], "Python's standard library", () => {
  test('the example records past its first credit, bit for bit', async () => {
    const room = new Room({ mic: true });
    await room.startPlayer();
    startCounting(room);
    const out = room.path('out.wav');
    const { stdout } = await room.succeed([
      'python3',
      'examples/client.py',
      room.socket,
      out,
      '1.5',
    ]);
    const samples = firstChannel(readFileSync(out).subarray(44), 1);
    expect([stdout, samples.length, breaksIn(samples)]).toEqual([
      'recorded; 0 frames lost\n',
      72_000,
      [],
    ]);
  });

  test('the example plays past its first credit, bit for bit', async () => {
    expect(await runClient('python3', 'client.py')).toMatchObject({
      stdout: 'finished: 110000 frames heard\n',
      ...whole(110_000),
    });
  });
});

describeWith(['the software card', 'Qt'], 'Qt', () => {
  test('the example on a QLocalSocket plays past its first credit, bit for bit', async () => {
    expect(await runClient('/usr/bin/python3', 'client_qt.py')).toMatchObject({
      stdout: 'finished: 110000 frames heard\n',
      ...whole(110_000),
    });
  });

  test('LocalSocket talks to a QLocalServer', async () => {
    const path = `${scratch()}/qt`;
    const server = start([
      '/usr/bin/python3',
      '-u',
      '-c',
      `
from PyQt6.QtCore import QCoreApplication
from PyQt6.QtNetwork import QLocalServer
app = QCoreApplication([])
server = QLocalServer()
print(server.listen("${path}"))
server.waitForNewConnection(-1)
peer = server.nextPendingConnection()
while peer.bytesAvailable() < 1000000: peer.waitForReadyRead(-1)
peer.write(b"got %d\\n" % peer.bytesAvailable() + bytes(peer.readAll()))
peer.disconnectFromServer()
peer.waitForDisconnected(-1)`,
    ]);
    await server.printed(/True/);
    const socket = await LocalSocket.connect(path);
    const sent = countingSignal(250_000);
    socket.write(sent);
    expect(String(await socket.readLine())).toBe('got 1000000\n');
    expect((await socket.readExactly(sent.length)).equals(sent)).toBe(true);
    await socket.waitForDisconnected();
    expect(socket.error.code).toBe('PEER_CLOSED');
  });
});

describeWith(['the software card', 'ffmpeg'], 'a connection that starts with a WAV header', () => {
  const idle = (player) => until(async () => (await player.status()).streams.length === 0);

  test('ffmpeg plays to the socket that status shows, to the end after it has gone', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    const { socket } = JSON.parse((await room.wavepipe('status', '--json')).stdout);
    await room.succeed([
      'ffmpeg',
      '-v',
      'error',
      '-i',
      room.write('a.wav', wav(130_000)),
      '-f',
      'wav',
      `unix:${socket}`,
    ]);
    await until(() => room.audible.length > 0);
    await idle(await room.connect());
    expect(room.judge()).toEqual(whole(130_000));
  });

  test('several files play in turn, and a broken one is answered in words', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    const socket = await LocalSocket.connect(room.socket);
    socket.write(
      Buffer.concat([
        wav(30_000),
        wav(5000, { ...STEREO, channelMask: 6 }),
        wav(1).fill(0, 22, 24),
      ]),
    );
    expect(String(await socket.readLine())).toBe(
      'wavepipe: BAD_FILE: Broken WAV file: it has 0 channels.\n',
    );
    await idle(await room.connect());
    expect(room.judge()).toEqual(whole(35_000));
  });
});
