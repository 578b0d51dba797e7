// The real clients, server end and engine in one thread, on a clock and cards that are only numbers.
import { Connection, directLinks, Player, resolveLimits } from '@wavepipe/transport';
import { Hub } from '../../packages/transport/src/server.js';
import { StreamSink } from '../../packages/player/src/streams/stream-sink.js';
import { VirtualStudio } from '../../packages/player/src/testing/virtual-studio.js';

/** A frame's number is its left sample over its right, which no gain or fade changes. */
const SCALE = 2 ** 19;

export function numbered(first, frames) {
  const samples = new Float32Array(2 * frames).fill(0.25);
  for (let i = 0; i < frames; i++) samples[2 * i] = (0.25 * (first + i)) / SCALE;
  return samples;
}

export class World extends VirtualStudio {
  /** Each promise that has been given out and has not settled, by what made it. */
  pending = new Set();
  /** Broken promises that were found in callbacks. */
  faults = [];
  /** How often the audio thread has had the chance to act. */
  turns = 0;

  /** Runs `work` with the process's clocks as the world's. */
  static async with(rates, work, mic) {
    const world = new World({ mic, cards: rates.map((rate, i) => ({ name: `card ${i}`, rate })) });
    const [{ hrtime }, { now }] = [process, Date];
    // The two clocks agree, and tick at each look, so that their offset is found at once.
    let looks = 0;
    Date.now = () => world.nowMs + (looks++ % 2) * 1e-6;
    process.hrtime = Object.assign(() => [0, world.nowMs * 1e6], { bigint: hrtime.bigint });
    try {
      await work(world);
      if (world.faults.length > 0) throw world.faults[0];
    } finally {
      process.hrtime = hrtime;
      Date.now = now;
      world.#hub.dropClients(new Error('The test is over.'));
    }
  }

  #hub = new Hub(
    {
      device: this.output.status,
      openSink: (request, events) => new StreamSink(this.output, request, events),
      openRecorder: (request, events) => this.source(request, events),
      switchDevice: (name) => this.output.switchTo(name),
    },
    { limits: resolveLimits() },
  );

  /** A message and its answer pass through several ticks. */
  async turn() {
    for (let i = 0; i < 4; i++) await new Promise(process.nextTick);
  }

  stall(ms) {
    this.turns++;
    super.stall(ms);
  }

  async run(ms) {
    this.turns++;
    await this.turn();
    await super.run(ms);
  }

  async connect() {
    const links = directLinks();
    this.#hub.attach(links.player);
    return new Player(await Connection.open(links.client));
  }

  /** The promise must be kept, and `check` must hold as it is. */
  expect(what, promise, check = () => {}) {
    const entry = { what };
    this.pending.add(entry);
    promise
      .then(check)
      .catch((error) => this.faults.push(new Error(`${what}: ${error.message}`, { cause: error })))
      .finally(() => this.pending.delete(entry));
  }

  async settleAll() {
    for (let ms = 0; this.pending.size > 0 && ms < 30_000; ms += 50) await this.run(50);
    if (this.pending.size > 0)
      throw new Error(`Never settled: ${[...this.pending].map(({ what }) => what)}`);
    await this.run(300);
  }

  async unplug(ms) {
    for (const card of this.cards) card.setState('unplugged');
    await this.run(ms);
    for (const card of this.cards) card.setState('plugged');
  }

  /**
   * The same, but a card goes in the middle of a write or an abort, after so many have worked. It
   * still tells its position: without that, nobody could know which frames not to repeat.
   */
  async fail(calls, ms) {
    for (const card of this.cards) Object.assign(card, { callsLeft: calls, countsPolls: false });
    await this.run(ms);
    for (const card of this.cards) {
      card.callsLeft = Infinity;
      if (card.state === 'unplugged') card.setState('plugged');
    }
  }

  /** Every frame that has sounded on any card, in order: its time, length, number and gain. */
  get tape() {
    for (const card of this.cards) void card.samples;
    const frames = [];
    const runs = this.cards.flatMap((card) => card.runs).toSorted((a, b) => a.startMs - b.startMs);
    for (const { startMs, rate, left, right } of runs) {
      for (let i = 0; i < right.length; i++) {
        if (right[i] === 0) continue;
        frames.push({
          ms: startMs + (i * 1000) / rate,
          lengthMs: 1000 / rate,
          id: Math.round((SCALE * left[i]) / right[i]),
          gain: right[i] / 0.25,
        });
      }
    }
    return frames;
  }
}
