// `wavepipe convert` beside sox, as whole commands.
import { rmSync } from 'node:fs';
import { now } from '../../tests/rig/tape.mjs';
import { median, printTable, spread, target } from '../support/figures.mjs';
import { node, onStage } from '../support/stage.mjs';

async function timed(stage, command) {
  const fromMs = now();
  await stage.run(command);
  return now() - fromMs;
}

/** Each encoding, as sox is told it. */
const ENCODINGS = { '16-bit': '-b 16', '24-bit': '-b 24', Float: '-b 32 -e float' };

async function convertSpeeds(stage, flags) {
  const noise = `sox -R -n -r 44100 -c 2 ${flags} in.wav synth 600 pinknoise vol 0.5`;
  await stage.run(noise.split(' '));
  const commands = [
    node('dist/wavepipe.cjs', 'convert', 'in.wav', 'out.wav', '--to-rate=48000'),
    'sox -D in.wav out.wav rate -h 48000'.split(' '),
  ];
  const speeds = commands.map(() => []);
  for (let i = 0; i < 5; i++) {
    for (const [side, command] of commands.entries()) {
      rmSync(stage.path('out.wav'), { force: true });
      speeds[side].push(600_000 / (await timed(stage, command)));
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
