// The audio thread's program: read the mail, make one pass, sleep, and again.
import {
  type MessagePort,
  parentPort,
  receiveMessageOnPort,
  workerData,
} from 'node:worker_threads';
import { loadBackend } from '../../backends/load.js';
import type { Order } from '../../shared/mail.js';
import { ThreadSignals } from '../../shared/thread-signals.js';
import { Engine } from '../engine.js';
import { raisePriority } from './priority.js';
import { loadClock } from './thread-clock.js';

/** A burst of new streams is set up a few at a time, between passes. */
const ORDERS_PER_PASS = 16;
/** After this many passes with no real sleep, the thread takes one, however often it is rung. */
const MAX_RESTLESS_PASSES = 16;
/** A sleep on a device or beside the event loop cannot be cut short, so it is kept brief. */
const DEAF_SLEEP_MS = 4;

const port = parentPort!;
const orders = workerData.orders as MessagePort;
const signals = new ThreadSignals(workerData.signals as SharedArrayBuffer);
/** Nobody else rings these. */
const unrung = new ThreadSignals();
const isRealtime = await raisePriority();

const engine = new Engine({
  loadBackend,
  isRealtime: () => isRealtime,
  readTime: await loadClock(),
  post: (notice) => port.postMessage(notice),
  announceNews: () => signals.announceNews(),
});

let mailRead = -1;
let restlessPasses = 0;

/** Says whether there may be more. */
function readMail(): boolean {
  const { mail } = signals;
  if (mail === mailRead) return false;
  for (let count = 0; count < ORDERS_PER_PASS; count++) {
    const received = receiveMessageOnPort(orders);
    if (!received) {
      mailRead = mail;
      return false;
    }
    engine.receive(received.message as Order);
  }
  return true;
}

/** Makes one pass and sleeps. Says whether the thread can go on without its event loop. */
function pass(): boolean {
  const seen = signals.work;
  signals.beat();
  const hasMoreMail = readMail();
  const sleepMs = engine.step();
  signals.beat();

  if (engine.needsEventLoop) return false;
  if (hasMoreMail) return true;
  if (engine.waitOnDevice(Math.min(sleepMs, DEAF_SLEEP_MS)) || signals.sleep(seen, sleepMs)) {
    restlessPasses = 0;
  } else if (++restlessPasses === MAX_RESTLESS_PASSES) {
    unrung.sleep(0, 1);
    restlessPasses = 0;
  }
  return true;
}

function run(): void {
  while (pass());
  // Devices open and close in promises. A hang in one must show in the pulse too.
  signals.beat();
  setImmediate(() => {
    signals.beat();
    if (engine.needsEventLoop) signals.sleep(signals.work, 1);
    run();
  });
}

run();
