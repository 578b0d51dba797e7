// The CPU to decode each built-in codec, beside ffmpeg, and how much of it is the decoder's own.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { median, printTable, rounded, spread, target } from '../support/figures.mjs';
import { node, onStage } from '../support/stage.mjs';

const RUNS = 3;
/** Each file's name, and the PCM that its decoder gives. */
const FILES = {
  MP3: ['a.mp3', 'f32le'],
  FLAC: ['a.flac', 's16le'],
  Vorbis: ['a.ogg', 'f32le'],
  Opus: ['a.opus', 'f32le'],
};

/** The CPU time of a whole command, with all its threads. */
function cpuMs(stage, command) {
  const timed = 'TIMEFORMAT="%3U %3S"; time "$@" >/dev/null';
  const options = { cwd: stage.dir, env: stage.env, encoding: 'utf8' };
  const { status, stderr } = spawnSync('bash', ['-c', timed, 'bash', ...command], options);
  if (status !== 0) throw new Error(`${command.join(' ')} gave ${status}: ${stderr}`);
  return stderr.split(' ').reduce((sum, seconds) => sum + 1000 * seconds, 0);
}

/** The share of a command's busy time that it spends in WebAssembly. With no conversion, that is the decoder. */
function wasmPercent(stage, [program, ...args]) {
  cpuMs(stage, [program, '--cpu-prof', '--cpu-prof-name=profile.json', ...args]);
  const { nodes } = JSON.parse(readFileSync(stage.path('profile.json'), 'utf8'));
  const hits = (isCounted) =>
    nodes.reduce((sum, { callFrame, hitCount }) => sum + (isCounted(callFrame) ? hitCount : 0), 0);
  const busy = hits(({ functionName }) => functionName !== '(idle)');
  return (100 * hits(({ url }) => url.startsWith('wasm:'))) / busy;
}

export const decoding = () =>
  onStage(async (stage) => {
    const make = (line) => execFileSync('sh', ['-c', line], { cwd: stage.dir });
    make(
      'sox -R -n -r 44100 -c 2 -b 16 in.wav synth 600 pinknoise synth 600 sine mix 440-880 vol 0.5',
    );
    const rows = [];
    const targets = [];
    for (const [name, [file, encoding]] of Object.entries(FILES)) {
      make(`ffmpeg -v error -i in.wav ${file}`);
      const convert = node('dist/wavepipe.cjs', 'convert', file, '-');
      const [ours, ffmpeg] = [[], []];
      for (let i = 0; i < RUNS; i++) {
        ours.push(cpuMs(stage, convert));
        ffmpeg.push(cpuMs(stage, `ffmpeg -v error -i ${file} -f ${encoding} -`.split(' ')));
      }
      const ratio = median(ours) / median(ffmpeg);
      rows.push([
        name,
        spread(ours),
        spread(ffmpeg),
        rounded(ratio),
        `${Math.round(wasmPercent(stage, convert))}%`,
      ]);
      targets.push(target(`CPU to decode ${name}, against ffmpeg's`, ratio, 'at most', 1.5, '×'));
    }
    printTable(
      `CPU to decode ten minutes of stereo, from launch (${RUNS} runs)`,
      ['Codec', '`wavepipe convert`, ms', 'ffmpeg, ms', 'Times ffmpeg', 'In WebAssembly'],
      rows,
    );
    return { targets };
  });
