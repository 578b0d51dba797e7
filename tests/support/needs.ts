// Says plainly which suites are skipped, and why. With WAVEPIPE_REQUIRE_ALL, as in CI, a skip fails.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { describe } from 'vitest';
import { SETUPS } from '../rig/rig.mjs';
import { ROOT } from './processes.js';
import { RELEASES } from './releases.js';

const works = (command, ...args) => spawnSync(command, args, { stdio: 'ignore' }).status === 0;
const onPath = (...names) => names.every((name) => works('sh', '-c', `command -v ${name}`));

const CHECKS = {
  'the software card': [
    'a C compiler, libasound2-dev and libportaudio2',
    () =>
      onPath('cc') &&
      existsSync('/usr/include/alsa/asoundlib.h') &&
      works('sh', '-c', '/sbin/ldconfig -p | grep libportaudio.so.2'),
  ],
  naudiodon: [
    'its compiled addon',
    () => existsSync(`${ROOT}/node_modules/naudiodon/build/Release/naudiodon.node`),
  ],
  ffmpeg: ['ffmpeg', () => onPath('ffmpeg')],
  sox: ['sox', () => onPath('sox')],
  'espeak-ng': ['espeak-ng', () => onPath('espeak-ng')],
  PulseAudio: [
    'pulseaudio, pulseaudio-utils and libasound2-plugins',
    () =>
      onPath('pulseaudio', 'pactl') && works('sh', '-c', 'ls /usr/lib/*/alsa-lib/*pcm_pulse.so'),
  ],
  PipeWire: [
    'pipewire-pulse, wireplumber, dbus-daemon and pulseaudio-utils',
    () => onPath('pipewire', 'pipewire-pulse', 'wireplumber', 'dbus-daemon', 'pactl'),
  ],
  'PipeWire 1.4': [
    "Debian bookworm's backports, which tests/rig/fetch-pipewire unpacks",
    () => existsSync(SETUPS['pipewire-1.4'].env.PIPEWIRE_ROOT),
  ],
  Python: ['python3', () => onPath('python3')],
  Qt: ['python3-pyqt6', () => works('/usr/bin/python3', '-c', 'import PyQt6.QtNetwork')],
  Wine: [
    'wine and wine64 on x64, and micromamba to fetch Windows Node',
    () => process.arch === 'x64' && onPath('wine', 'wineserver', 'micromamba'),
  ],
  Snapcast: ['snapserver and snapclient', () => onPath('snapserver', 'snapclient')],
  ssh: ['openssh-server and openssh-client', () => onPath('ssh', '/usr/sbin/sshd')],
  tmux: ['tmux', () => onPath('tmux')],
  ps: ['procps', () => existsSync('/bin/ps')],
  Linux: ['Linux', () => process.platform === 'linux'],
  root: ['root, to act as a second user', () => process.getuid?.() === 0],
  git: ['git, and a clone', () => works('git', '-C', ROOT, 'rev-parse', 'HEAD')],
  'the released commits': [
    'a clone with its history',
    () => RELEASES.every((commit) => works('git', '-C', ROOT, 'cat-file', '-e', commit)),
  ],
  'the slow checks': [
    'WAVEPIPE_SLOW_TESTS=1, and for most the npm registry',
    () => Boolean(process.env.WAVEPIPE_SLOW_TESTS),
  ],
  'the corpus': [
    'WAVEPIPE_CORPUS, the folder of public files',
    () => existsSync(`${process.env.WAVEPIPE_CORPUS}/manifest.tsv`),
  ],
};

/** What a set-up of the rig needs, for `describeWith`. */
export function needsOf(setup) {
  const server = { pulseaudio: 'PulseAudio', pipewire: 'PipeWire' }[SETUPS[setup].server];
  const backports = SETUPS[setup].env?.PIPEWIRE_ROOT && 'PipeWire 1.4';
  return ['the software card', server, backports].filter(Boolean);
}

/** A suite that needs things which may be missing. */
export function describeWith(needs, title, body) {
  const missing = needs.filter((name) => !CHECKS[name][1]());
  if (missing.length === 0) return describe(title, body);
  const message = `"${title}" needs ${missing.map((name) => CHECKS[name][0]).join('; ')}`;
  // The corpus, the clone's history and the backports cannot be had everywhere, so the tests pass without them.
  const isExcused =
    (missing.includes('the corpus') && !process.env.WAVEPIPE_CORPUS) ||
    missing.includes('the released commits') ||
    missing.includes('PipeWire 1.4');
  if (process.env.WAVEPIPE_REQUIRE_ALL && !isExcused) throw new Error(message);
  process.stderr.write(`SKIPPED: ${message}\n`);
  return describe.skip(title, body);
}
