// Random sequences of calls against the model. `npm run fuzz` is the long form.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StreamModel } from './stream-model.js';
import { World } from './world.js';

const OWN =
  'write write write write write write write end heard heard pause resume resume flush flush flush stop volume look look';
const OUTSIDE = 'outsidePause outsideResume outsideStop';
const TIME = 'run run run run run run stall stall';
const DEVICE = 'unplug fail fail switch badSwitch';

function scenarios(rates, ops) {
  const rate = fc.constantFrom(...rates);
  const stream = fc.record({
    rate,
    isMute: fc.constantFrom(false, false, true),
    fadeMs: fc.constantFrom(0, 5, 120),
    bufferMs: fc.constantFrom(2000, 90),
    prebufferMs: fc.constantFrom(0, 0, 30),
  });
  const step = fc.tuple(fc.constantFrom(...ops.split(' ')), fc.nat(3), fc.nat(150));
  return fc.record({
    cards: fc.tuple(rate, rate),
    streams: fc.array(stream, { minLength: 1, maxLength: 4 }),
    steps: fc.array(step, { maxLength: 40, size: 'max' }),
  });
}

async function perform(world, { streams, steps }) {
  const players = [await world.connect(), await world.connect(), await world.connect()];
  const outsider = players[2];
  const models = streams.map((options, i) => new StreamModel(world, players[i % 2], i, options));
  const doubtAll = () => models.forEach((model) => (model.isInDoubt = true));
  await world.run(0);

  for (const [op, index, amount] of steps) {
    const model = models[index % models.length];
    const { stream } = model;
    const actions = {
      write: () =>
        model.write(
          amount < 10 ? amount : Math.round((amount * model.rate) / 1000) + index,
          amount % 3 === 2,
        ),
      end: () => model.end(),
      heard: () => model.heard(),
      pause: () => model.pause(),
      resume: () => model.resume(),
      flush: () => model.cut('flush'),
      stop: () => model.cut('stop'),
      volume: () => world.expect(op, stream.setVolume(0.5 + amount / 150)),
      speed: () => world.expect(op, stream.setSpeed(amount < 30 ? 1 : 0.5 + (amount - 30) / 48)),
      look: () => model.look(),
      outsidePause: () => model.pause(outsider),
      outsideResume: () => model.resume(outsider),
      outsideStop: () => model.cut('stop', outsider),
      stall: () => {
        world.stall(3 * amount);
        model.look();
      },
      switch: () =>
        world.expect(
          op,
          outsider.setDevice(`card ${index % 2}`).catch(() => {}),
        ),
      badSwitch: () =>
        world.expect(
          op,
          expect(outsider.setDevice('none')).rejects.toMatchObject({ code: 'NO_DEVICE' }),
        ),
      unplug: () => world.unplug(amount),
      fail: () => world.fail(amount % 4, amount),
      run: () => world.run(amount),
    };
    if (['unplug', 'fail', 'switch'].includes(op)) doubtAll();
    // Only these let the event loop turn, so the calls between them come in one go.
    if (['run', 'unplug', 'fail'].includes(op)) await actions[op]();
    else actions[op]();
    if (op === 'run' && amount > 60) {
      for (const each of models) each.look();
      for (const each of models) each.isInDoubt = false;
    }
  }

  for (const model of models) model.resume();
  // The end of a stream would also settle what it should have settled before.
  for (const model of models) {
    await world.until(model.heard(), 30_000);
    model.end();
  }
  await world.settleAll();
  for (const model of models) model.judgeCounts();
  return models.filter(({ isMute }) => !isMute);
}

/** The `examples` are rare faults that the long form has found. */
const holds = (arbitrary, judge, ...examples) =>
  fc.assert(
    fc.asyncProperty(arbitrary, (scenario) =>
      World.with(scenario.cards, async (world) =>
        judge(await perform(world, scenario), world.tape, scenario),
      ),
    ),
    { examples: examples.map((example) => [example]) },
  );

const lone = (cards, rate, steps) => ({
  cards,
  streams: [{ rate, isMute: false, fadeMs: 0, bufferMs: 2000, prebufferMs: 0 }],
  steps: steps.split(', ').map((step) => [step.split(' ')[0], 0, Number(step.split(' ')[1] ?? 0)]),
});

const has = ({ steps }, op) => steps.some(([name]) => name === op);

test.each([
  ['on a steady device', `${OWN} ${OUTSIDE} ${TIME} badSwitch`],
  ['on devices that come and go', `${OWN} ${OUTSIDE} ${TIME} ${DEVICE}`],
])('%s, every frame sounds once and in order, and every position is true', (_, ops) =>
  holds(
    scenarios([8000], ops),
    (models, tape, scenario) => {
      const mayReplay = has(scenario, 'unplug') || has(scenario, 'fail');
      const sounded = models.flatMap((model) => model.judgeSamples(tape, mayReplay));
      expect(sounded.length, 'something else sounded').toBe(tape.length);
      const times = sounded.map(({ ms }) => ms);
      expect(
        times.every((ms, i) => i === 0 || ms > times[i - 1]),
        'the queue kept its order',
      ).toBe(true);
    },
    lone([8000, 8000], 8000, 'write 20, run, unplug 1, look, run 61, stall'),
  ),
);

test('at any pair of rates, all that was written is heard and counted', () =>
  holds(
    scenarios([8000, 7350, 11025, 16000, 48000], `${OWN} ${OUTSIDE} ${TIME}`),
    (models, tape, { steps }) => {
      const counted = models.reduce((sum, { stream }) => sum + stream.position.ms, 0);
      const sounded = tape.reduce((sum, { lengthMs }) => sum + lengthMs, 0);
      // Each start and end is rounded to a frame.
      expect(Math.abs(counted - sounded)).toBeLessThan(0.3 * (steps.length + 1));
    },
    lone([7350, 8000], 48000, 'write 62, write 37, run 99, outsideStop'),
  ));

test('at any speed, and across devices of other rates, the count ends at what was written', () =>
  holds(
    scenarios([8000, 11025, 16000], `${OWN} speed speed speed ${TIME} ${DEVICE}`),
    (models, tape) => {
      const counted = models.reduce((sum, { stream }) => sum + stream.position.ms, 0);
      const sounded = tape.reduce((sum, { lengthMs }) => sum + lengthMs, 0);
      expect(sounded).toBeGreaterThanOrEqual(counted / 3 - 20 * models.length);
    },
  ));
