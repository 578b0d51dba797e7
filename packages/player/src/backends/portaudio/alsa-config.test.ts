import { writeFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { describeWith } from '../../../../../tests/support/needs.js';
import { scratch } from '../../../../../tests/support/processes.js';
import { loadKoffi } from '../koffi.js';
import { loadAlsaConfig } from './alsa-config.js';

describeWith(['the software card'], "ALSA's configuration", () => {
  test.each([
    ['', false, false],
    ['pcm.default { type hw card 0 }', true, false],
    ['pcm.default cards.pcm.default', true, false],
    ['pcm.default { type pulse }', true, true],
    ['pcm.default pipewire', true, true],
    ['pcm.default { type plug slave.pcm pulse }', true, true],
  ])('"%s" is safe: %s, and a sound server: %s', async (text, ...expected) => {
    const path = `${scratch()}/asound.conf`;
    writeFileSync(path, text);
    vi.stubEnv('ALSA_CONFIG_PATH', path);
    const config = loadAlsaConfig(await loadKoffi());
    expect([config.isSafe(), config.isSoundServer('default')]).toEqual(expected);
  });
});
