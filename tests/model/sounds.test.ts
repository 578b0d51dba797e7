// Random sequences of play() and its controls against the model. `npm run fuzz` is the long form.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ID_RANGE, SoundModel } from './sound-model.js';
import { World } from './world.js';

const OWN = 'play play play feed feed seek seek seek seekNearEnd pause resume resume volume stop';
const OUTSIDE = 'allPause allResume allResume allVolume allStop';
const TIME = 'run run run run run run run stall';

function scenarios(rates, ops) {
  const file = fc.record({
    ms: fc.constantFrom(2, 40, 120, 360),
    rate: fc.constantFrom(...rates),
    encoding: fc.constantFrom('f32le', 'f64le'),
  });
  const sound = fc.record({
    files: fc.array(file, { minLength: 1, maxLength: 3 }),
    kind: fc.constantFrom('bytes', 'bytes', 'bytes', 'slow', 'failing'),
    loop: fc.constantFrom(1, 1, 3),
    bufferMs: fc.constantFrom(2000, 2000, 90),
  });
  const step = fc.tuple(fc.constantFrom(...ops.split(' ')), fc.nat(6), fc.nat(150));
  return fc.record({
    sounds: fc.array(sound, { minLength: 1, maxLength: 7 }),
    // A stop fades all that is in the device, so the sounds cannot each have a fade of their own.
    fadeMs: fc.constantFrom(0, 0, 5),
    steps: fc.array(step, { maxLength: 40, size: 'max' }),
  });
}

/** Two connections share the queue, and a third gives the outside controls. */
async function perform(world, { sounds, fadeMs, steps }, isTagged) {
  const players = [await world.connect(), await world.connect()];
  const outsider = await world.connect();
  const models = [];
  const start = () => {
    const i = models.length;
    if (i < sounds.length)
      models.push(new SoundModel(world, players[i % 2], i, { ...sounds[i], fadeMs }, isTagged));
  };
  const toAll = (note, answer, ...rest) => models.forEach((model) => model[note](answer, ...rest));
  start();

  for (const [op, index, amount] of steps) {
    // Most controls go to the sound at the front, where they can do the most harm.
    const live = models.filter(({ result }) => !result);
    const model = live[index < 4 ? 0 : index % live.length] ?? models.at(-1);
    const { sound } = model;
    const gain = 0.5 + amount / 150;
    const actions = {
      play: start,
      feed: () => model.feed(),
      seek: () => model.seek(Math.round((amount / 140) * model.durationMs)),
      seekNearEnd: () => model.seek(Math.max(model.durationMs - Math.ceil(amount / 2), 0)),
      pause: () => model.notePause(sound.pause()),
      resume: () => model.noteResume(sound.resume()),
      volume: () => model.noteVolume(sound.setVolume(gain), gain),
      speed: () => world.expect(op, sound.setSpeed(amount < 30 ? 1 : 0.5 + (amount - 30) / 48)),
      stop: () => model.noteStop(sound.stop()),
      allPause: () => toAll('notePause', outsider.pause()),
      allResume: () => toAll('noteResume', outsider.resume()),
      allVolume: () => toAll('noteVolume', outsider.setVolume(gain), gain),
      allStop: () => toAll('noteStop', outsider.stop()),
      stall: () => world.stall(3 * amount),
    };
    // Only `run` lets the event loop turn, so the calls between two of them come in one go.
    if (op === 'run') await world.run(amount);
    else actions[op]();
    if (op === 'run' && amount > 60) for (const each of models) each.look();
  }

  toAll('noteResume', outsider.resume());
  for (const model of models) model.feed(Infinity);
  await world.settleAll();
  expect((await outsider.status()).streams, 'a sound was left open').toEqual([]);
  return models;
}

const holds = (arbitrary, isTagged, judge) =>
  fc.assert(
    fc.asyncProperty(arbitrary, (scenario) =>
      World.with([8000], async (world) =>
        judge(await perform(world, scenario, isTagged), world.tape),
      ),
    ),
  );

function expectQueueOrder(tape) {
  const order = tape.map(({ id }) => Math.floor(id / ID_RANGE));
  const early = order.findIndex((sound, i) => sound < order[i - 1]);
  expect(early, `sound ${order[early - 1]} played before sound ${order[early]} had ended`).toBe(-1);
}

test('every sound keeps its place, obeys every control, and plays each frame once', () =>
  holds(scenarios([8000], `${OWN} ${OUTSIDE} ${TIME}`), false, (models, tape) => {
    expectQueueOrder(tape);
    for (const model of models) {
      model.judgeControls(model.own(tape));
      model.judgeSamples(model.own(tape));
    }
    expect(models.flatMap((model) => model.own(tape)).length, 'two sounds overlapped').toBe(
      tape.length,
    );
  }));

test('the same holds across changes of rate, and what was heard is counted in time', () =>
  holds(scenarios([8000, 11025, 24000], `${OWN} ${OUTSIDE} ${TIME}`), true, (models, tape) => {
    // The resampler blends the few frames around a hand-over, which then belong to neither sound.
    const pure = tape.filter(({ id }, i) => id % ID_RANGE === 1 && id === tape[i + 1]?.id);
    expectQueueOrder(pure);
    for (const model of models) model.judgeControls(model.own(pure));
    const counted = models.reduce((sum, { result }) => sum + result.ms, 0);
    // Each start and end is rounded to a frame.
    const edges = models.reduce((sum, { fades, loop }) => sum + fades + 3 * loop, 0);
    expect(Math.abs(counted - tape.length / 8)).toBeLessThan(0.3 * edges);
  }));

test('the same holds at any speed', () =>
  holds(
    scenarios([8000, 11025], `${OWN} speed speed speed ${OUTSIDE} ${TIME}`),
    true,
    (models, tape) => {
      const pure = tape.filter(({ id }, i) => id % ID_RANGE === 1 && id === tape[i + 1]?.id);
      expectQueueOrder(pure);
      for (const model of models) model.judgeControls(model.own(pure));
    },
  ));
