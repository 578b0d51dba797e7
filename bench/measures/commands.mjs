// Whole commands, from launch: `wavepipe convert` beside sox, and `wavepipe play` beside bare Node.
import { rmSync, writeFileSync } from 'node:fs';
import { wavHeader } from 'wavepipe/pcm';
import { countingSignal, now } from '../../tests/rig/tape.mjs';
import { median, printTable, spread, target } from '../support/figures.mjs';
import { FORMAT } from '../support/sides.mjs';
import { node, onStage } from '../support/stage.mjs';

async function timed(stage, command) {
  const fromMs = now();
  const code = await stage.start(command).ended;
  if (code !== 0) throw new Error(`${command.join(' ')} gave ${code}.`);
  return { fromMs, toMs: now(), ms: now() - fromMs };
}

/** Each encoding, as sox is told it. */
const ENCODINGS = { '16-bit': '-b 16', '24-bit': '-b 24', Float: '-b 32 -e float' };

async function convertSpeeds(stage, flags) {
  const noise = `sox -R -n -r 44100 -c 2 ${flags} in.wav synth 600 pinknoise vol 0.5`;
  await timed(stage, noise.split(' '));
  const commands = [
    node('dist/wavepipe.cjs', 'convert', 'in.wav', 'out.wav', '--to-rate=48000'),
    'sox -D in.wav out.wav rate -h 48000'.split(' '),
  ];
  const speeds = commands.map(() => []);
  for (let i = 0; i < 5; i++) {
    for (const [side, command] of commands.entries()) {
      rmSync(stage.path('out.wav'), { force: true });
      speeds[side].push(600_000 / (await timed(stage, command)).ms);
    }
  }
  return speeds;
}

export const convert = () =>
  onStage(async (stage) => {
    const [rows, targets] = [[], []];
    for (const [name, flags] of Object.entries(ENCODINGS)) {
      const [ours, sox] = await convertSpeeds(stage, flags);
      rows.push([name, spread(ours), spread(sox)]);
      targets.push(
        target(`convert, ${name}, against sox`, median(ours), 'at least', median(sox), '×'),
      );
    }
    printTable(
      'Ten minutes of stereo from 44.1 to 48 kHz, in times real time (5 runs)',
      ['In and out', '`wavepipe convert --to-rate 48000`', '`sox -D … rate -h 48000`'],
      rows,
    );
    return { targets };
  });

export const launch = () =>
  onStage(async (stage) => {
    await stage.startPlayer();
    writeFileSync(stage.path('a.wav'), Buffer.concat([wavHeader(FORMAT), countingSignal(9600)]));
    const [bare, toSound, toExit] = [[], [], []];
    for (let i = 0; i < 21; i++) {
      bare.push((await timed(stage, [process.execPath, '-e', '0'])).ms);
      const { fromMs, toMs } = await timed(stage, node('dist/wavepipe.cjs', 'play', 'a.wav'));
      const { frames } = stage.tape(fromMs);
      toSound.push(frames[0].ms - fromMs);
      toExit.push(toMs - frames.at(-1).ms);
    }
    printTable(
      'Launch, with a player running (21 runs)',
      ['Measure', 'ms'],
      [
        ['`node -e 0`', spread(bare)],
        ['`wavepipe play`, launch to sound', spread(toSound)],
        ['`wavepipe play`, last frame to exit', spread(toExit)],
      ],
    );
    return {
      targets: [
        target(
          'Launch to sound, against twice `node -e 0`',
          median(toSound),
          'at most',
          2 * median(bare),
          'ms',
        ),
        target('Last frame to exit', median(toExit), 'at most', 25, 'ms'),
      ],
    };
  });
