import { MessageChannel, type MessagePort, type Worker } from 'node:worker_threads';
import { messageOf, monotonicMs, WavepipeError } from '@wavepipe/core';
import type { MessageFromEngine } from '../shared/messages.js';
import { ThreadSignals } from '../shared/thread-signals.js';
import { EngineProxy } from './engine-proxy.js';
import { startThread } from './start-thread.js';

/**
 * How often the watchdog checks the audio thread. It runs only while something waits for that
 * thread.
 */
const WATCH_MS = 1000;
/** A single call into the device's library that takes this long has hung. */
const HANG_MS = 3000;
/** With no bus left to supply a `deviceTimeoutMs`, a hung thread is given up after this long. */
const ORPHAN_HANG_MS = 10_000;

/**
 * The audio thread needs little heap, and a small one makes V8 react sooner to `addMemoryPressure`.
 */
const RESOURCE_LIMITS = { maxYoungGenerationSizeMb: 3, maxOldGenerationSizeMb: 128 };

let current: EngineProxy | undefined;
const running = new Set<EngineProxy>();
const startFailureListeners = new Set<(error: WavepipeError) => void>();

/** The process's engine, started if there is none or the last has died. */
export function sharedEngine(): EngineProxy {
  if (!current || current.failure) current = spawnEngine();
  return current;
}

/** Starts the audio thread early, so that it boots while the caller loads the rest of its code. */
export function prepareEngine(): void {
  try {
    sharedEngine();
  } catch {
    // The first use of the engine tries again, and reports the error.
  }
}

/** Whether an audio thread is stuck in native code. Node cannot exit while one is. */
export function isEngineStuck(): boolean {
  return [...running].some((engine) => engine.isHung);
}

/**
 * Calls back when an audio thread fails before its first pass. Returns a function that cancels
 * this.
 */
export function onEngineStartFailure(listener: (error: WavepipeError) => void): () => void {
  startFailureListeners.add(listener);
  return () => void startFailureListeners.delete(listener);
}

function engineFailed(cause: unknown, hasStarted: boolean): WavepipeError {
  const message = hasStarted
    ? `The audio thread failed: ${messageOf(cause)}. The next stream gets a new one.`
    : `The audio thread could not start: ${messageOf(cause)}.`;
  const error = new WavepipeError('ENGINE_FAILED', message, { cause });
  if (!hasStarted)
    for (const listener of startFailureListeners) queueMicrotask(() => listener(error));
  return error;
}

function startAudioThread(signals: ThreadSignals, inbox: MessagePort): Worker {
  try {
    return startThread('audio-thread.cjs', {
      workerData: { signals: signals.buffer, inbox },
      transferList: [inbox],
      resourceLimits: RESOURCE_LIMITS,
    });
  } catch (error) {
    throw engineFailed(error, false);
  }
}

/** Calls `onHang` with how long the thread has been inside one pass, or 0. Returns the timer. */
function watch(signals: ThreadSignals, onHang: (ms: number) => void): NodeJS.Timeout {
  let heartbeat = -1;
  let stuckMs = 0;
  return setInterval(() => {
    stuckMs = signals.heartbeat === heartbeat && heartbeat % 2 === 1 ? stuckMs + WATCH_MS : 0;
    heartbeat = signals.heartbeat;
    onHang(stuckMs >= HANG_MS ? stuckMs : 0);
  }, WATCH_MS).unref();
}

function spawnEngine(): EngineProxy {
  const signals = new ThreadSignals();
  // Deno cannot read `parentPort` without the event loop, so messages to the engine have their own
  // channel.
  const { port1: outbox, port2: inbox } = new MessageChannel();
  const worker = startAudioThread(signals, inbox);
  let watchdog: NodeJS.Timeout | undefined;

  const onHang = (ms: number) => {
    engine.noteHang(ms);
    if (ms >= ORPHAN_HANG_MS && engine.buses.size === 0) {
      engine.die(new WavepipeError('DEVICE_LOST', 'The audio library has stopped answering.'));
    }
  };
  const engine: EngineProxy = new EngineProxy({
    signals,
    now: monotonicMs,
    post(message) {
      outbox.postMessage(message);
      signals.notifyMessage();
    },
    setHeld(held) {
      if (held === (watchdog !== undefined)) return;
      clearInterval(watchdog);
      watchdog = held ? watch(signals, onHang) : undefined;
      if (held) worker.ref();
      else worker.unref();
      if (engine.failure) void worker.terminate();
    },
  });

  worker.on('message', (message: MessageFromEngine) => engine.receive(message));
  const die = (cause: unknown) =>
    engine.failure ?? engine.die(engineFailed(cause, signals.heartbeat !== 0));
  worker.on('error', die);
  worker.on('exit', () => {
    running.delete(engine);
    die('it ended');
    outbox.close();
    signals.notify();
  });
  worker.unref();
  running.add(engine);

  void (async () => {
    while (!engine.failure) {
      const seen = signals.notifications;
      engine.collect();
      await signals.waitForNotification(seen);
    }
  })();
  return engine;
}
