// The lines have the shapes that ffmpeg 5.1 and 9.0 print. The errors' own words must not matter.
import { expect, test } from 'vitest';
import { FfmpegLog } from './log.js';

function damageIn(codec, whileProbing, whileDecoding) {
  const log = new FfmpegLog();
  const description = [
    "[info] Input #0, avi, from 'pipe:0':",
    `[info]   Stream #0:1: Audio: ${codec}, 8000 Hz, mono`,
    '[info] Stream mapping:',
    `[info]   Stream #0:1 -> #0:0 (${codec} (native) -> pcm_f32le (native))`,
  ];
  for (const line of [...whileProbing, ...description, ...whileDecoding]) log.addLine(line);
  return log.damage;
}

const error = (...components) =>
  `${components.map((name) => `[${name} @ 0x1f] `).join('')}[error] From ${components[0]}`;

test.each([
  ['a padding byte of GSM in 5.1', 'gsm_ms', [], [error('gsm_ms'), error()]],
  [
    'a padding byte of GSM in 9.0',
    'gsm_ms',
    [],
    [error('gsm_ms'), error('aist#0:1/gsm_ms', 'dec:gsm_ms')],
  ],
  ['a padding byte of PCM', 'pcm_s16le', [], [error('pcm_s16le'), error()]],
  ['a video error', 'aac', [error('h264')], [error('h264'), error('NULL')]],
  ["a seek to a pipe's end", 'aac', [error('cache')], [error('cache')]],
])('%s is no damage', (_, codec, whileProbing, whileDecoding) => {
  expect(damageIn(codec, whileProbing, whileDecoding)).toBeUndefined();
});

test.each([
  ['aac', [], [error('h264'), error('aac')]],
  ['aist#0:1/aac', [], [error('aist#0:1/aac', 'dec:aac')]],
  ['avi', [error('h264'), error('avi')], []],
  ['in#0/avi', [], [error('in#0/avi')]],
])('an error from %s is damage', (component, whileProbing, whileDecoding) => {
  expect(damageIn('aac', whileProbing, whileDecoding)).toBe(`From ${component}`);
});
