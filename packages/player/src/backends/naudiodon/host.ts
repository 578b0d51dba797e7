// The child process that loads naudiodon's addon. The addon prints on stdout, blocks its real-time
// callback when it has no audio, and can hang as it quits. A separate process keeps all of that
// away from the user's program.
import { createRequire } from 'node:module';
import { type DeviceInfo, framesIn, messageOf } from '@wavepipe/core';
import { chooseDevice, noCommonRate } from '../backend.js';
import {
  CHUNK_MS,
  CHUNKS_IN_FLIGHT,
  type HostAnswer,
  type HostMessage,
  type HostRequest,
} from './messages.js';

interface AudioIo {
  start(): void;
  /** May resolve with a message about an underflow, which is no reason to stop. */
  write(chunk: Buffer): Promise<string | undefined>;
  quit(how: 'ABORT'): Promise<void>;
}

interface Addon {
  getDevices(): {
    id: number;
    name: string;
    hostAPIName: string;
    maxOutputChannels: number;
    defaultSampleRate: number;
  }[];
  getHostAPIs(): { defaultHostAPI: number; HostAPIs: { defaultOutput: number }[] };
  create(options: { outOptions: object }): AudioIo;
}

interface Target {
  readonly id: number;
  readonly rate: number;
  readonly channels: number;
}

/** The audio from a first write to the next stop. `bytes` holds what the addon has not had yet. */
interface Run {
  readonly id: number;
  bytes: Buffer;
  stopped: boolean;
}

const MAX_QUEUE = 2;

const addon: Addon = createRequire(import.meta.url)(process.argv[2]!);
const send = (message: HostMessage) => process.send?.(message);

let target: Target | undefined;
let run: Run | undefined;
/** Chains the tasks, so that only one uses the addon at a time. */
let tasks: Promise<unknown> = Promise.resolve();

function list(): (DeviceInfo & { id: number })[] {
  const { defaultHostAPI, HostAPIs } = addon.getHostAPIs();
  return addon
    .getDevices()
    .filter((device) => device.maxOutputChannels > 0)
    .map((device) => ({
      id: device.id,
      name: device.name,
      backend: 'naudiodon',
      hostApi: device.hostAPIName,
      isDefault: device.id === HostAPIs[defaultHostAPI]?.defaultOutput,
      maxChannels: device.maxOutputChannels,
      defaultRate: device.defaultSampleRate,
    }));
}

function create({ id, rate, channels }: Target): AudioIo {
  return addon.create({
    outOptions: {
      deviceId: id,
      sampleRate: rate,
      channelCount: channels,
      sampleFormat: 32,
      framesPerBuffer: framesIn(CHUNK_MS, rate),
      maxQueue: MAX_QUEUE,
      closeOnError: true,
    },
  });
}

async function open(
  request: Extract<HostRequest, { type: 'open' }>,
): Promise<HostAnswer['opened']> {
  const device = chooseDevice(list(), request.name);
  const channels = Math.min(request.channels, device.maxChannels);
  const rates = [...request.rates, device.defaultRate];
  for (const rate of rates) {
    try {
      target = { id: device.id, rate, channels };
      await create(target).quit('ABORT');
      return { name: device.name, rate, channels };
    } catch (error) {
      if (!messageOf(error).startsWith('Format not supported')) throw error;
    }
  }
  throw noCommonRate(device.name, rates);
}

/** Feeds the addon continuously, with silence if need be, and estimates what has been heard. */
async function play(current: Run, device: Target): Promise<void> {
  if (current.stopped) return;
  const io = create(device);
  const frameBytes = device.channels * 4;
  const inFlight: number[] = [];
  let frames = 0;

  for (let count = 1; !current.stopped || count <= MAX_QUEUE; count++) {
    const chunk = Buffer.alloc(framesIn(CHUNK_MS, device.rate) * frameBytes);
    const taken = current.bytes.copy(chunk);
    current.bytes = current.bytes.subarray(taken);
    await io.write(chunk);
    if (count === MAX_QUEUE) io.start();

    inFlight.push(taken / frameBytes);
    if (inFlight.length <= CHUNKS_IN_FLIGHT) continue;
    frames += inFlight.shift()!;
    send({ type: 'heard', run: current.id, frames });
  }
  await io.quit('ABORT');
}

function answer(task: () => Partial<HostAnswer> | Promise<Partial<HostAnswer>>): void {
  tasks = tasks.then(task).then(
    (result) => send({ type: 'answer', ...result }),
    (error: unknown) => send({ type: 'answer', error: messageOf(error) }),
  );
}

function write(id: number, bytes: Uint8Array): void {
  if (!run) {
    const started = (run = { id, bytes: Buffer.alloc(0), stopped: false });
    tasks = tasks
      .then(() => play(started, target!))
      .catch((error: unknown) => send({ type: 'failed', error: messageOf(error) }));
  }
  run.bytes = Buffer.concat([run.bytes, bytes]);
}

function stop(): void {
  if (run) Object.assign(run, { stopped: true, bytes: Buffer.alloc(0) });
  run = undefined;
}

process.on('message', (request: HostRequest) => {
  switch (request.type) {
    case 'list':
      return answer(() => ({ devices: list().map(({ id: _id, ...device }) => device) }));
    case 'open':
      return answer(async () => ({ opened: await open(request) }));
    case 'write':
      return write(request.run, request.bytes);
    case 'stop':
      return stop();
    case 'close':
      stop();
      return answer(() => ({}));
  }
});

// An ordinary exit would wait for the addon's threads.
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
