import { MessageChannel, type MessagePort, type Worker } from 'node:worker_threads';
import { messageOf, monotonicMs, WavepipeError } from '@wavepipe/core';
import type { Notice } from '../shared/mail.js';
import { ThreadSignals } from '../shared/thread-signals.js';
import { EngineLink } from './engine-link.js';
import { startThread } from './start-thread.js';

/** The audio thread is watched this often, and only while something waits on it. */
const WATCH_MS = 1000;
/** A single call into the device's library that takes this long has hung. */
const HANG_MS = 3000;
/** With no output left to say how long to wait, a hung thread is given up after this long. */
const ORPHAN_HANG_MS = 10_000;

/** The thread has little to keep, and a small heap makes V8 heed the weight of shared memory sooner. */
const RESOURCE_LIMITS = { maxYoungGenerationSizeMb: 3, maxOldGenerationSizeMb: 128 };

let current: EngineLink | undefined;
const running = new Set<EngineLink>();
const unfitListeners = new Set<(error: WavepipeError) => void>();

/** The process's engine, started if there is none or the last has died. */
export function sharedEngine(): EngineLink {
  if (!current || current.failure) current = spawnEngine();
  return current;
}

/** Whether an audio thread is stuck in native code. Node cannot exit while one is. */
export function isEngineStuck(): boolean {
  return [...running].some((link) => link.isHung);
}

/** Calls back when an audio thread fails before its first pass. Gives the function that undoes this. */
export function onEngineUnfit(listener: (error: WavepipeError) => void): () => void {
  unfitListeners.add(listener);
  return () => void unfitListeners.delete(listener);
}

function engineFailed(cause: unknown, hasStarted: boolean): WavepipeError {
  const message = hasStarted
    ? `The audio thread failed: ${messageOf(cause)}. The next stream gets a new one.`
    : `The audio thread could not start: ${messageOf(cause)}.`;
  const error = new WavepipeError('ENGINE_FAILED', message, { cause });
  if (!hasStarted) for (const listener of unfitListeners) queueMicrotask(() => listener(error));
  return error;
}

function startAudioThread(signals: ThreadSignals, orders: MessagePort): Worker {
  try {
    return startThread('audio-thread.js', {
      workerData: { signals: signals.buffer, orders },
      transferList: [orders],
      resourceLimits: RESOURCE_LIMITS,
    });
  } catch (error) {
    throw engineFailed(error, false);
  }
}

/** Calls `onHang` with how long the thread has been inside one pass, or 0. Returns the timer. */
function watch(signals: ThreadSignals, onHang: (ms: number) => void): NodeJS.Timeout {
  let pulse = -1;
  let stuckMs = 0;
  return setInterval(() => {
    stuckMs = signals.pulse === pulse && pulse % 2 === 1 ? stuckMs + WATCH_MS : 0;
    pulse = signals.pulse;
    onHang(stuckMs >= HANG_MS ? stuckMs : 0);
  }, WATCH_MS).unref();
}

function spawnEngine(): EngineLink {
  const signals = new ThreadSignals();
  // Deno cannot read a thread's own port without its event loop, so orders have a channel apart.
  const { port1: orders, port2 } = new MessageChannel();
  const worker = startAudioThread(signals, port2);
  let watchdog: NodeJS.Timeout | undefined;

  const onHang = (ms: number) => {
    link.noteHang(ms);
    if (ms >= ORPHAN_HANG_MS && link.buses.size === 0) {
      link.die(new WavepipeError('DEVICE_LOST', 'The audio library has stopped answering.'));
    }
  };
  const link: EngineLink = new EngineLink({
    signals,
    now: monotonicMs,
    post(order) {
      orders.postMessage(order);
      signals.announceMail();
    },
    setHeld(held) {
      if (held === (watchdog !== undefined)) return;
      clearInterval(watchdog);
      watchdog = held ? watch(signals, onHang) : undefined;
      if (held) worker.ref();
      else worker.unref();
      if (link.failure) void worker.terminate();
    },
  });

  worker.on('message', (notice: Notice) => link.receive(notice));
  const die = (cause: unknown) =>
    link.failure ?? link.die(engineFailed(cause, signals.pulse !== 0));
  worker.on('error', die);
  worker.on('exit', () => {
    running.delete(link);
    die('it ended');
    orders.close();
    signals.announceNews();
  });
  worker.unref();
  running.add(link);

  void (async () => {
    while (!link.failure) {
      const seen = signals.news;
      link.collect();
      await signals.awaitNews(seen);
    }
  })();
  return link;
}
