// `wavepipe record`, and what is left of its file however it ends.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { readAudio } from 'wavepipe/pcm';
import { countingVoice } from '../rig/room.mjs';
import { MONO, samplesOf } from '../support/echo.mjs';
import { describeWith } from '../support/needs.js';
import { until, WAVEPIPE } from '../support/processes.js';
import { Room, wav } from '../support/room.js';

const VOICE = countingVoice(48000 * 60);

async function setUp() {
  const room = new Room({ card: false });
  await room.startPlayer('--device', 'null');
  const input = ['--device', `file:${room.write('in.wav', wav(MONO, Buffer.from(VOICE.buffer)))}`];
  return { room, input, out: room.path('out.wav') };
}

/** The samples of a WAV, which must open with no warning. */
async function open(bytes) {
  const pieces = [];
  for await (const part of readAudio([bytes])) {
    if (part.type === 'audio') pieces.push(Buffer.from(part.bytes));
    else expect(part).toMatchObject({ type: 'format', format: MONO });
  }
  return samplesOf(Buffer.concat(pieces));
}

/** A file must hold the start of the voice, and its header must state no more than it holds. */
async function expectVoice(path, leastFrames) {
  const bytes = readFileSync(path);
  const samples = await open(bytes);
  expect(samples.length).toBeGreaterThanOrEqual(leastFrames);
  expect(samples).toEqual(VOICE.subarray(0, samples.length));
  expect(bytes.readUInt32LE(bytes.indexOf('data') + 4)).toBe(2 * samples.length);
}

test('--seconds is exact, to a file, as a WAV in a pipe, and as raw PCM', async () => {
  const { room, input, out } = await setUp();
  const record = (...args) =>
    room.succeed([...WAVEPIPE, 'record', '--seconds', '0.25', ...input, ...args]);
  const wanted = VOICE.subarray(0, 12_000);
  await record(out);
  expect(await open(readFileSync(out))).toEqual(wanted);
  expect(await open((await record('-')).bytes)).toEqual(wanted);
  const raw = await record('-', '--rate', '48000', '--channels', '1', '--encoding', 's16le');
  expect(samplesOf(raw.bytes)).toEqual(wanted);
});

test.each([
  ['SIGINT', 0],
  ['SIGKILL', 'SIGKILL'],
])('after %s the file opens, with what was recorded', async (signal, code) => {
  const { room, input, out } = await setUp();
  const recorder = room.start([...WAVEPIPE, 'record', out, ...input]);
  await until(() => existsSync(out) && statSync(out).size > 48_000);
  recorder.kill(signal);
  expect(await recorder.done).toMatchObject({ code, stderr: '' });
  await expectVoice(out, 20_000);
});

describeWith(['Linux'], 'a disk that fills', () => {
  test('is an error, and the file opens with what fitted', async () => {
    const { room, input, out } = await setUp();
    const limited = ['sh', '-c', 'trap "" XFSZ; exec prlimit --fsize=30001 "$@"', 'sh'];
    expect(await room.run([...limited, ...WAVEPIPE, 'record', out, ...input])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/out\.wav/),
    });
    await expectVoice(out, 14_000);
  });
});

describeWith(['Linux'], 'a named pipe', () => {
  test('is waited for with the input shut, and then gets a WAV', async () => {
    const { room, input, out } = await setUp();
    await room.succeed(['mkfifo', out]);
    const recorder = room.start([...WAVEPIPE, 'record', out, '--seconds', '0.25', ...input]);
    const tasks = `/proc/${recorder.pid}/task`;
    await until(() =>
      readdirSync(tasks).some((id) =>
        /partner|fifo_open/.test(readFileSync(`${tasks}/${id}/wchan`, 'utf8')),
      ),
    );
    expect((await (await room.connect()).status()).recordings).toEqual([]);
    expect(await open(await readFile(out))).toEqual(VOICE.subarray(0, 12_000));
  });
});

test('a file is not overwritten when the input does not open', async () => {
  const { room, out } = await setUp();
  room.write('out.wav', 'precious');
  expect(await room.wavepipe('record', out, '--device', 'file:/no/such.wav')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('such.wav'),
  });
  expect(readFileSync(out, 'utf8')).toBe('precious');
});
