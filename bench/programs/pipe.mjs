// `node pipe.mjs ROLE PATH KIND [BUFFER_MS]`: one end of a flood of 4608-byte blocks. The reader prints MB/s.
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import { LocalServer, LocalSocket } from 'wavepipe/transport';
import { now } from '../../tests/rig/tape.mjs';

const BLOCK = Buffer.alloc(4608, 1);
const BLOCKS = 400_000;
const CORKED_BLOCKS = 32;
const [role, path, kind, bufferMs] = process.argv.slice(2);
const say = (fields) => console.log(JSON.stringify(fields));

function meter() {
  let [bytes, fromMs] = [0, 0];
  return (chunk) => {
    fromMs ||= now();
    bytes += chunk.length;
    if (bytes < BLOCKS * BLOCK.length) return;
    say({ speed: bytes / 1000 / (now() - fromMs) });
    process.exit();
  };
}

async function flood(stream, isCorked) {
  stream.on('error', () => process.exit());
  for (let sent = 0; sent < BLOCKS; sent += CORKED_BLOCKS) {
    if (isCorked) stream.cork();
    for (let i = 0; i < CORKED_BLOCKS; i++) stream.write(BLOCK);
    if (isCorked) stream.uncork();
    if (stream.writableNeedDrain) await once(stream, 'drain');
  }
}

/** The protocol's server end, with a sink that copies audio into a ring and frees it at once. */
async function serveProtocol() {
  const { Hub, DEFAULT_LIMITS } = await import('../../.cache/bench/transport.mjs');
  const count = meter();
  const openSink = ({ bufferBytes }, { onChange }) => {
    const ring = Buffer.from(new SharedArrayBuffer(bufferBytes + DEFAULT_LIMITS.maxBlockBytes));
    const report = { state: 'playing', frames: 0, atMs: 0, framesPerMs: 0, until: 0 };
    const sink = { report, creditBytes: bufferBytes, formatChangeFrames: Infinity, stop() {} };
    let received = 0;
    sink.write = (bytes) => {
      const at = received % bufferBytes;
      ring.fill(bytes, at, at + bytes.length);
      received += bytes.length;
      count(bytes);
      // Credit comes back a header at a time, as in the player.
      if (received + bufferBytes - sink.creditBytes < bufferBytes / 16) return;
      sink.creditBytes = received + bufferBytes;
      onChange();
    };
    return sink;
  };
  const hub = new Hub({ openSink }, { limits: DEFAULT_LIMITS });
  await new LocalServer({ readBufferSize: 64 * 1024 })
    .on('connection', (socket) => hub.accept(socket))
    .listen(path);
}

const ENDS = {
  net: {
    read: () =>
      once(createServer((socket) => socket.on('data', meter())).listen(path), 'listening'),
    write: () => flood(createConnection(path), true),
  },
  local: {
    read: () =>
      new LocalServer().on('connection', (socket) => socket.on('data', meter())).listen(path),
    write: async () => flood(await LocalSocket.connect(path), true),
  },
  protocol: {
    read: serveProtocol,
    async write() {
      const { connect } = await import('wavepipe');
      const player = await connect({ name: path, spawn: false });
      const format = { rate: 48000, channels: 2, encoding: 's16le' };
      await flood(player.createStream({ format, bufferMs: Number(bufferMs) }));
    },
  },
};

await ENDS[kind][role]();
say({ isReady: true });
