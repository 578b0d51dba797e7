// What real programs write, to a file and to a pipe, comes out as the samples that went in.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { describeWith } from '../../../tests/support/needs.js';
import { scratch } from '../../../tests/support/processes.js';
import { distance, heard } from './testing/files.js';

/** An odd count, which writers pad, of samples that every depth holds exactly. */
const SAMPLES = Float32Array.from(
  { length: 4001 },
  (_, i) => Math.round(90 * Math.sin(i / 9)) / 128,
);

function written(line) {
  const cwd = scratch();
  execFileSync('sh', ['-c', `cat | ${line}`], {
    cwd,
    input: Buffer.from(SAMPLES.buffer),
    stdio: 'pipe',
  });
  return readFileSync(`${cwd}/out`);
}

const sox = (flags) => `sox -D -t f32 -r 8000 -c 1 - ${flags}`;
const ffmpeg = (flags) => `ffmpeg -f f32le -ar 8000 -i - ${flags}`;

describeWith(['ffmpeg', 'sox'], 'real writers', () => {
  test.each(
    [
      sox('-b 8 -t wav'),
      sox('-b 24 -t wav'),
      sox('-b 24 -B -t wav'),
      sox('-b 16 -t w64'),
      sox('-b 24 -t aiff'),
      sox('-b 16 -t au'),
      sox('-b 8 -t flac'),
      ffmpeg('-c:a pcm_u8 -f wav'),
      ffmpeg('-c:a pcm_u8 -f w64'),
      ffmpeg('-rf64 always -f wav'),
      ffmpeg('-f ircam'),
    ].flatMap((line) => [`${line} out`, `${line} - | cat > out`]),
  )('%s', async (line) => {
    const file = written(line);
    const { samples, warnings } = await heard([file, file]);
    expect(warnings).toEqual([]);
    expect(distance(samples, Float32Array.from([...SAMPLES, ...SAMPLES]))).toBe(0);
  });

  test("ffmpeg counts Wave64's padding as audio, which in 24 bits cannot be told from silence", async () => {
    const { samples, warnings } = await heard(written(ffmpeg('-c:a pcm_s24le -f w64 out')));
    expect([warnings, distance(samples, Float32Array.from([...SAMPLES, 0]))]).toEqual([[], 0]);
  });

  test.each(['avr', 'pvf'])('the header of a second %s file does not sound', async (type) => {
    const file = written(sox(`-b 16 -t ${type} out`));
    const { samples, warnings } = await heard([file, file]);
    expect([warnings, distance(samples, Float32Array.from([...SAMPLES, ...SAMPLES]))]).toEqual([
      [],
      0,
    ]);
  });

  test.each([
    ['mat5', 'MATLAB'],
    ['prc', 'Psion'],
    ['smp', 'SampleVision'],
    ['sndt', 'SoundTool'],
    ['txw', 'TX16W'],
  ])('a %s file, which nothing here decodes, is refused by name', (type, name) =>
    expect(heard(written(sox(`-t ${type} out`)))).rejects.toThrow(name),
  );

  test("the byte that pads sox's GSM is no damage", async () => {
    const { samples, warnings } = await heard(written(sox('-e gsm -t wav out')));
    expect([warnings, samples.length]).toEqual([[], 13 * 320]);
  });

  test('a newline after a WAV of unknown length is no damage, but half a frame is', async () => {
    const file = written(ffmpeg('-f wav - | cat > out'));
    const { samples, warnings } = await heard([file, Buffer.from('\n')]);
    expect([warnings, distance(samples, SAMPLES)]).toEqual([[], 0]);
    expect((await heard([file, Buffer.of(0x42)])).warnings).toEqual([
      expect.stringContaining('cut off'),
    ]);
  });
});
