// The back end against a scripted winmm. tests/backends/windows.test.ts runs it against Wine's.
import { expect, onTestFinished, test, vi } from 'vitest';
import { DeviceReading } from '../backend.js';
import { slowCalls } from '../slow-calls.js';
import { WinmmBackend } from './backend.js';
import { TIME_BYTES, TIME_MS, TIME_SAMPLES } from './binding.js';
import { WidePosition } from './position.js';

const REQUEST = { rates: [48000], channels: 2, latencyMs: 120 };
const PERIOD = new Uint8Array(480 * 8);

function poll(device) {
  const reading = new DeviceReading();
  device.poll(reading);
  return reading;
}

function scripted(overrides = {}) {
  const driver = { calls: [], headers: [], queue: [], playedBytes: 0, formats: [], events: 0 };
  driver.pooled = [];
  driver.play = (count) => {
    for (const header of driver.queue.splice(0, count)) {
      header.isDone = true;
      driver.playedBytes += header.length;
    }
  };
  const behaviour = {
    waveOutGetNumDevs: () => 1,
    waveOutGetDevCapsW: (_, caps) =>
      void Object.assign(caps, { szPname: 'Højttalere (Realtek High Defini', wChannels: 2 }),
    waveOutOpen: (handle, _, format) => void (driver.formats.push(format), (handle[0] = 1n)),
    waveOutPrepareHeader: (_, header) => void (header.isPrepared = true),
    waveOutUnprepareHeader: (_, header) =>
      driver.queue.includes(header) ? 33 : void (header.isPrepared = false),
    waveOutWrite: (_, header) => void driver.queue.push(Object.assign(header, { isDone: false })),
    waveOutGetPosition: (_, time) => time.set([TIME_BYTES, driver.playedBytes]),
    waveOutPause() {},
    waveOutRestart() {},
    waveOutReset: () => void (driver.play(Infinity), (driver.playedBytes = 0)),
    waveOutClose() {},
    CreateEventW: () => BigInt(++driver.events),
    WaitForSingleObject() {},
    CloseHandle: () => driver.events--,
    GetLastError: () => 6,
    ...overrides,
  };
  const api = {
    errorText: (result) => `The system's text for ${result}`,
    allocateHeader() {
      const header = {
        flags: () => (header.isDone ? 1 : 0),
        fill: (_, length) => (header.length = length),
        free: () => (header.isFreed = true),
      };
      return driver.headers[driver.headers.push(header) - 1];
    },
  };
  for (const [name, call] of Object.entries(behaviour)) {
    api[name] = (...args) => {
      if (name !== driver.calls.at(-1)) driver.calls.push(name);
      return call(...args) ?? 0;
    };
    api[name].async = (...args) => {
      driver.pooled.push(name);
      setImmediate(args.pop(), null, api[name](...args));
    };
  }
  return { driver, backend: new WinmmBackend(api) };
}

async function playAndClose(backend) {
  const device = await backend.open(REQUEST);
  try {
    device.write(PERIOD, 480);
    poll(device);
    device.wait(1);
  } finally {
    await device.close();
  }
}

test('it pauses, queues and restarts; and tears down in order, leaving nothing', async () => {
  const { driver, backend } = scripted();
  await playAndClose(backend);
  expect(driver.calls.slice(2).join(' ').replaceAll('waveOut', '')).toBe(
    'CreateEventW Open PrepareHeader Pause Write Restart GetPosition WaitForSingleObject Reset UnprepareHeader Close CloseHandle',
  );
  expect([driver.events, driver.headers.every((header) => header.isFreed)]).toEqual([0, true]);
});

test('beside another device, it opens and closes in the thread pool', async () => {
  const spy = vi.spyOn(slowCalls, 'mustNotBlock').mockReturnValue(true);
  onTestFinished(() => spy.mockRestore());
  const { driver, backend } = scripted();
  await playAndClose(backend);
  expect([driver.pooled, driver.events]).toEqual([['waveOutOpen', 'waveOutClose'], 0]);
});

test('its headers are prepared once and recycled, and the position allows for the lag', async () => {
  const { driver, backend } = scripted();
  const device = await backend.open(REQUEST);
  const prepared = driver.headers.length;
  for (let i = 0; i < 1000; i++) {
    device.write(PERIOD, 480);
    if (i >= 5) driver.play(1);
  }
  expect([driver.headers.length, poll(device).frames]).toEqual([prepared, 5 * 480 + 960]);
  driver.play(5);
  expect(poll(device).hasXrun).toBe(true);
});

test('a position that runs ahead of the headers is not believed', async () => {
  const { driver, backend } = scripted();
  const device = await backend.open(REQUEST);
  for (let i = 0; i < 12; i++) device.write(PERIOD, 480);
  driver.play(3);
  driver.playedBytes = 12 * PERIOD.length;
  expect(poll(device).frames).toBe(9 * 480 + 960);
});

test('float is asked for as WAVEFORMATEXTENSIBLE, and 16 bits as WAVEFORMATEX if that is refused', async () => {
  const formats = [];
  const { backend } = scripted({
    waveOutOpen: (_handle, _id, format) => (formats.push(format.toString('hex')) === 1 ? 32 : 0),
  });
  expect(
    (await backend.open({ ...REQUEST, name: 'Højttalere (Realtek High Definition Audio)' })).spec
      .format.encoding,
  ).toBe('s16le');
  expect(formats).toEqual([
    'feff020080bb000000dc05000800200016002000030000000300000000001000800000aa00389b71',
    '0100020080bb000000ee0200040010000000',
  ]);
});

test.each([
  'GetDevCapsW',
  'Open',
  'PrepareHeader',
  'Pause',
  'Write',
  'Restart',
  'GetPosition',
  'Reset',
  'UnprepareHeader',
  'Close',
])(
  'a failure of waveOut%s carries its name and text, and frees nothing that the driver holds',
  async (name) => {
    const { driver, backend } = scripted({ [`waveOut${name}`]: () => 6 });
    await expect(playAndClose(backend)).rejects.toThrow(
      `waveOut${name} failed: The system's text for 6`,
    );
    for (const header of driver.headers) expect(Boolean(header.isFreed)).toBe(!header.isPrepared);
    expect(driver.events).toBe(name === 'Close' ? 1 : 0);
  },
);

test.each([
  ['CreateEventW', 0],
  ['WaitForSingleObject', 0xffffffff],
  ['CloseHandle', 0],
])('so does a failure of %s', async (name, result) => {
  await expect(playAndClose(scripted({ [name]: () => result }).backend)).rejects.toThrow(
    `${name} failed with Windows error 6`,
  );
});

test('a device in use is busy, and a driver that keeps its headers is given up on', async () => {
  await expect(scripted({ waveOutOpen: () => 4 }).backend.open(REQUEST)).rejects.toThrow(
    expect.objectContaining({ code: 'DEVICE_BUSY' }),
  );
  await expect(playAndClose(scripted({ waveOutReset() {} }).backend)).rejects.toThrow(
    'did not return its buffers',
  );
});

test.each([
  ['bytes', TIME_BYTES, (frames) => frames * 6],
  ['samples', TIME_SAMPLES, (frames) => frames],
  ['milliseconds', TIME_MS, (frames) => frames / 48],
])('a position in %s passes 2^32 with no jump', (_, unit, inUnits) => {
  const position = new WidePosition({ rate: 48000, channels: 2, encoding: 's24le' });
  for (let frames = 0; inUnits(frames) < 3 * 2 ** 32; frames += 48 * 1_234_567) {
    position.update(Uint32Array.of(unit, inUnits(frames) % 2 ** 32));
    expect(position.frames).toBe(frames);
  }
  expect(() => position.update(Uint32Array.of(8, 0))).toThrow('unit 8');
});
