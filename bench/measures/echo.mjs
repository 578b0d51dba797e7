// How much of an echo is left, in several rooms on each set-up, beside decibri's canceller.
import { setTimeout as delay } from 'node:timers/promises';
import { wavHeader } from 'wavepipe/pcm';
import { SETUPS } from '../../tests/rig/rig.mjs';
import { levelDb } from '../../tests/rig/room.mjs';
import { now } from '../../tests/rig/tape.mjs';
import { downDb, keep, MONO, ROOMS, SENTENCES, speech } from '../../tests/support/echo.mjs';
import { median, printTable, rounded, spread, target } from '../support/figures.mjs';
import { cpuPercent, node, onStage } from '../support/stage.mjs';

const SEEDS = [1, 2];
const LATER_DB = { plain: 38, hard: 35 };

async function startListening(stage, ...kinds) {
  const daemon = await stage.startPlayer();
  const player = await stage.connect();
  const kept = kinds.map((cancelEcho) => keep(player.record({ format: MONO, cancelEcho })));
  await delay(1000);
  return { daemon, player, kept };
}

async function ours(stage, files) {
  const { player, kept } = await startListening(stage, false, true);
  const spans = [];
  for (const bytes of files) {
    const fromMs = Date.now();
    await stage.start(node('dist/wavepipe.cjs', 'play', stage.write('said.wav', bytes))).ended;
    await delay(500);
    spans.push([fromMs, Date.now() - 100]);
  }
  const result = { first: downDb(...kept, [spans[0]]), later: downDb(...kept, spans.slice(1)) };
  await player.close();
  return result;
}

async function decibri(stage) {
  const agent = stage.start(node('bench/programs/decibri-agent.mjs'));
  await agent.ended;
  return agent.said;
}

/** With a talker, and then with speech playing: the level, the delay and the CPU. */
async function weigh(stage, cancelEcho, files) {
  const { daemon, player, kept } = await startListening(stage, cancelEcho);
  const [{ recording }] = kept;
  const delays = [];
  recording.on('data', ({ length }) =>
    delays.push(Date.now() - recording.timeOf(recording.position.frames - length / 2)),
  );
  const voice = await speech(SENTENCES[0], '-v', 'en+f3');
  const fromMs = Date.now();
  stage.speak(voice, now() + 100);
  await delay(500 + voice.length / 48);
  const talker = kept[0].between(fromMs, fromMs + 300 + voice.length / 48);
  stage.start(node('dist/wavepipe.cjs', 'play', stage.write('said.wav', Buffer.concat(files))));
  await delay(2000);
  const cpu = await cpuPercent(daemon.pid, 4, 2000);
  await player.close();
  return { talkerDb: levelDb(talker), delays, cpu };
}

export async function echo(_, setups) {
  const said = await Promise.all(SENTENCES.map((sentence) => speech(sentence)));
  const files = said.map(({ buffer }) =>
    Buffer.concat([wavHeader(MONO, buffer.byteLength), Buffer.from(buffer)]),
  );
  const [rows, targets] = [[], []];
  for (const setup of setups) {
    for (const [room, env] of Object.entries(ROOMS)) {
      const title = `${SETUPS[setup].title}, ${room} room`;
      const inRoom = (seed, work) =>
        onStage(work, { setup, mic: true, env: { ...env, ROOM_SEED: String(seed) } });
      // decibri's plain and clean recordings are two streams, which only a server can give at once.
      const [peer, ...runs] = await Promise.all([
        SETUPS[setup].server ? inRoom(SEEDS[0], decibri) : {},
        ...SEEDS.map((seed) => inRoom(seed, (stage) => ours(stage, files))),
      ]);
      const [first, later] = ['first', 'later'].map((field) => runs.map((run) => run[field]));
      const each = (values) => values.map((value) => (value ? Math.round(value) : '–')).join(', ');
      rows.push([title, ...[first, later, [peer.first], [peer.later]].map(each)]);
      targets.push(
        target(`${title}: first sentence`, Math.min(...first), 'at least', 25, 'dB'),
        target(`${title}: later`, Math.min(...later), 'at least', LATER_DB[room], 'dB'),
      );
    }
  }
  printTable(
    `Echo down, in dB (${SEEDS.length} rooms of each kind)`,
    ['Where', 'First sentence', 'The next four', 'decibri, first', 'decibri, the next four'],
    rows,
  );

  const weights = [];
  for (const cancelEcho of [false, true])
    weights.push(
      await onStage((stage) => weigh(stage, cancelEcho, files), { mic: true, env: ROOMS.plain }),
    );
  const [plain, clean] = weights;
  printTable(
    'What the canceller costs, on the ideal card',
    [
      'Recording',
      'A lone talker, dBFS',
      'Microphone to reader, ms',
      "The player's CPU while it speaks, %",
    ],
    weights.map(({ talkerDb, delays, cpu }, i) => [
      ['Plain', '`cancelEcho`'][i],
      rounded(talkerDb),
      spread(delays),
      spread(cpu),
    ]),
  );
  const added = (field) => median(clean[field]) - median(plain[field]);
  targets.push(
    target('A talker loses', plain.talkerDb - clean.talkerDb, 'at most', 1, 'dB'),
    target("The canceller's delay", added('delays'), 'at most', 30, 'ms'),
    target("The canceller's CPU", added('cpu'), 'at most', 5, '%'),
  );
  return { targets };
}
