// Random sequences of WaveOut's calls, judged by the samples on the card.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WHDR_BEGINLOOP, WHDR_ENDLOOP } from '../../packages/player/src/shared/flags.js';
import { numbered, World } from './world.js';

const OPS =
  'write write loop endless breakLoop breakLoop pause restart reset drain look run run stall';
const ENDLESS = 2 ** 32 - 1;
/** The most frames in a header, and the distance between the numbers of two. */
const RANGE = 400;

async function perform(world, steps) {
  const headers = [];
  const done = [];
  const format = { rate: 8000, channels: 2, encoding: 'f32le' };
  const out = await world.waveOut({ format, onDone: (header) => done.push(header.user) });
  const looks = [];
  /** The first header that no reset has dropped. */
  let live = 0;

  const write = (frames, loops) => {
    const flags = loops > 0 ? WHDR_BEGINLOOP | WHDR_ENDLOOP : 0;
    const header = Object.assign(out.prepare(8 * frames), { flags, loops, user: headers.length });
    header.data.set(new Uint8Array(numbered(1 + headers.length * RANGE, frames).buffer));
    headers.push({ frames, passes: Math.max(loops, 1) });
    out.write(header);
  };
  const reset = () => {
    const dropped = headers.slice(live);
    const count = (live = headers.length);
    for (const header of dropped) header.isDropped = true;
    world.expect('reset', out.reset(), () => {
      expect(done.length, 'a header was not handed back').toBeGreaterThanOrEqual(count);
      for (const header of dropped) header.silentFromMs = world.nowMs;
    });
  };
  const breakLoop = () => {
    for (const header of headers) header.mayBeBroken = true;
    // With only one header since the reset, there is no doubt which loop is the present one.
    if (headers.length === live + 1) headers[live].isBroken = true;
    out.breakLoop();
  };

  for (const [op, amount] of steps) {
    const actions = {
      write: () => write(1 + 2 * amount, 0),
      loop: () => write(1 + amount, 2 + (amount % 3)),
      endless: () => write(40 + amount, ENDLESS),
      breakLoop,
      pause: () => out.pause(),
      restart: () => out.restart(),
      reset,
      drain: () => world.expect('drain', out.drain()),
      look: () => looks.push({ frames: out.position.frames, live, ms: world.nowMs }),
      stall: () => world.stall(amount),
    };
    if (op === 'run') await world.run(amount);
    else actions[op]();
  }

  out.restart();
  if (headers.slice(live).some(({ passes, isBroken }) => passes === ENDLESS && !isBroken)) reset();
  world.expect('drain', out.drain());
  await world.settleAll();
  looks.push({ frames: out.position.frames, live, ms: world.nowMs });
  await world.until(out.close());
  return { headers, done, looks };
}

test('headers sound whole and in order, come back once, and the position counts them', () => {
  const step = fc.tuple(fc.constantFrom(...OPS.split(' ')), fc.nat(150));
  return fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 30, size: 'max' }), (steps) =>
      World.with([8000], async (world) => {
        const { headers, done, looks } = await perform(world, steps);
        const tape = world.tape.map(({ id, ms }) => ({
          ms,
          header: Math.floor((id - 1) / RANGE),
          index: (id - 1) % RANGE,
        }));
        expect(done).toEqual(headers.map((_, i) => i));
        expect(tape.every((frame, i) => i === 0 || frame.header >= tape[i - 1].header)).toBe(true);

        headers.forEach(({ frames, passes, isDropped, mayBeBroken, silentFromMs }, i) => {
          const own = tape.filter(({ header }) => header === i);
          expect(
            own.findIndex(({ index }, at) => index !== at % frames),
            'a frame was wrong',
          ).toBe(-1);
          expect(own.length).toBeLessThanOrEqual(frames * passes);
          if (isDropped) return expect(own.at(-1)?.ms ?? 0).toBeLessThan(silentFromMs);
          expect(own.length % frames, 'a pass was cut short').toBe(0);
          expect(own.length, 'a loop was cut short').toBeGreaterThanOrEqual(
            mayBeBroken ? frames : frames * passes,
          );
        });
        for (const { frames, live, ms } of looks) {
          const heard = tape.filter((frame) => frame.header >= live && frame.ms < ms).length;
          expect(frames, 'the position was early').toBeLessThanOrEqual(heard + 1);
          if (ms === looks.at(-1).ms) expect(frames).toBe(heard);
        }
      }),
    ),
  );
});
