// The audio thread's main loop: handle the main thread's messages, make one pass, and sleep.
import {
  type MessagePort,
  parentPort,
  receiveMessageOnPort,
  workerData,
} from 'node:worker_threads';
import { cacheCompiledCode } from '@wavepipe/core';
import { loadBackend } from '../../backends/load.js';
import { slowCalls } from '../../backends/slow-calls.js';
import type { MessageToEngine } from '../../shared/messages.js';
import { ThreadSignals } from '../../shared/thread-signals.js';
import { Engine } from '../engine.js';
import { raisePriority } from './priority.js';
import { loadClock } from './thread-clock.js';

/**
 * Limits the messages handled before each pass, so that a burst of new streams causes no underrun.
 */
const MESSAGES_PER_PASS = 16;
/**
 * After this many early wake-ups in a row, the thread sleeps for 1 ms regardless. It may have
 * real-time priority, so a busy client must not be able to keep it spinning.
 */
const MAX_EARLY_WAKE_UPS = 16;
/**
 * The main thread cannot wake this thread while it waits in a back end, so such waits are short.
 */
const MAX_BACKEND_WAIT_MS = 4;

const port = parentPort!;
const inbox = workerData.inbox as MessagePort;
const signals = new ThreadSignals(workerData.signals as SharedArrayBuffer);
/** A private word to sleep on, which nothing wakes. */
const privateSignals = new ThreadSignals();
let engine: Engine;
let seenMessages = -1;
let isMarkedBusy = false;
let earlyWakeUps = 0;

/** The watchdog takes one long busy time for a hang. A call in the thread pool can hang too. */
function markBusy(isBusy: boolean): void {
  if (isBusy === isMarkedBusy || (!isBusy && slowCalls.pending > 0)) return;
  isMarkedBusy = isBusy;
  signals.toggleBusy();
}

/** Handles pending messages. Returns true if more may be left. */
function readMessages(): boolean {
  const { messages } = signals;
  if (messages === seenMessages) return false;
  for (let count = 0; count < MESSAGES_PER_PASS; count++) {
    const received = receiveMessageOnPort(inbox);
    if (!received) {
      seenMessages = messages;
      return false;
    }
    engine.receive(received.message as MessageToEngine);
  }
  return true;
}

/** Makes one pass and sleeps. Returns false if the thread must return to its event loop first. */
function pass(): boolean {
  const seen = signals.work;
  markBusy(true);
  const hasMoreMessages = readMessages();
  const sleepMs = engine.step();
  markBusy(false);

  if (engine.needsEventLoop) return false;
  if (hasMoreMessages) return true;
  if (engine.waitOnDevice(Math.min(sleepMs, MAX_BACKEND_WAIT_MS)) || signals.sleep(seen, sleepMs)) {
    earlyWakeUps = 0;
  } else if (++earlyWakeUps === MAX_EARLY_WAKE_UPS) {
    privateSignals.sleep(0, 1);
    earlyWakeUps = 0;
  }
  return true;
}

function run(): void {
  while (pass());
  // Devices open and close in promises. Mark the thread as busy, so that the watchdog sees a hang
  // there too.
  markBusy(true);
  setImmediate(() => {
    markBusy(false);
    if (engine.needsEventLoop) signals.sleep(signals.work, 1);
    run();
  });
}

void Promise.all([raisePriority(), loadClock()]).then(([isRealtime, readTime]) => {
  engine = new Engine({
    loadBackend,
    isRealtime: () => isRealtime,
    readTime,
    post: (message) => port.postMessage(message),
    notify: () => signals.notify(),
  });
  slowCalls.mustNotBlock = () => engine.isShared;
  // This is the last moment at which no device can be waiting for the thread.
  cacheCompiledCode();
  run();
});
