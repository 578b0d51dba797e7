import { expect, test } from 'vitest';
import { locatePortAudio } from './locate.js';

function search(platform, arch, env = {}) {
  const tried = [];
  const load = (path) => {
    tried.push(path);
    throw new Error('It is not there');
  };
  try {
    return locatePortAudio(load, { platform, arch, env });
  } catch ({ code, message }) {
    return { tried, code, message };
  }
}

test.each([
  ['linux', 'x64', 'libportaudio.so.2', 'apt install libportaudio2'],
  ['darwin', 'arm64', '/opt/homebrew/lib/libportaudio.2.dylib', 'brew install portaudio'],
  ['darwin', 'x64', '/usr/local/lib/libportaudio.2.dylib', 'brew install portaudio'],
  ['win32', 'x64', 'portaudio_x64.dll', 'winmm'],
])(
  "on %s %s the system's library comes before naudiodon's, and a miss says what to install",
  (platform, arch, path, remedy) => {
    const { tried, code, message } = search(platform, arch);
    expect(tried.filter((name) => !name.includes('naudiodon'))).toContain(path);
    expect(tried.slice(0, -1).join()).not.toContain('naudiodon');
    expect([code, message]).toEqual(['NO_BACKEND', expect.stringContaining(remedy)]);
  },
);

test.each([
  ['linux', 'x64', ['linux-x64/libportaudio.so.2']],
  ['darwin', 'arm64', ['darwin/libportaudio.dylib']],
  ['darwin', 'x64', ['darwin/libportaudio.dylib']],
  ['win32', 'x64', ['win32-x64/portaudio_x64.dll']],
  ['linux', 'arm64', []],
  ['freebsd', 'x64', []],
])('on %s %s the copies of this package that are tried are %j', (platform, arch, files) => {
  const folder = `${import.meta.dirname}/portaudio/`;
  const own = search(platform, arch).tried.filter((path) => path.startsWith(folder));
  expect(own).toEqual(files.map((file) => folder + file));
});

test('an override is the only one tried', () => {
  expect(search('linux', 'x64', { WAVEPIPE_PORTAUDIO: '/opt/pa.so' }).tried).toEqual([
    '/opt/pa.so',
  ]);
});
