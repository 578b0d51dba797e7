// The commands as people meet them: help, mistakes, convert, doctor, and the screens.
import { execFileSync } from 'node:child_process';
import { linkSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { wavHeader } from 'wavepipe/pcm';
import { countingSignal } from '../rig/tape.mjs';
import { describeWith } from '../support/needs.js';
import { ROOT, until, WAVEPIPE, WAVEPIPED } from '../support/processes.js';
import { RAW_STEREO, Room, ROOMY, STEREO, wav, whole } from '../support/room.js';

const bareRoom = (env) => new Room({ card: false, env });
const COMMANDS =
  'play record status stop pause resume volume devices device quit convert doctor'.split(' ');

describe('usage', () => {
  test('every help has examples, and fits a terminal', async () => {
    const room = bareRoom();
    for (const command of [WAVEPIPE, WAVEPIPED, ...COMMANDS.map((name) => [...WAVEPIPE, name])]) {
      const { stdout } = await room.succeed([...command, '--help']);
      expect(stdout).toMatch(/^Usage: [^]+\nExamples:\n/);
      expect(stdout.split('\n').filter((line) => line.length > 80)).toEqual([]);
    }
  });

  test("--version is the package's, in any letter case", async () => {
    const { version } = JSON.parse(readFileSync(`${ROOT}/package.json`, 'utf8'));
    for (const command of [
      [...WAVEPIPE, '--VERSION'],
      [...WAVEPIPED, '--version'],
    ])
      expect((await bareRoom().succeed(command)).stdout).toBe(`${version}\n`);
  });

  test.each([
    ['paly', 'Did you mean play?'],
    ['play --volme 2', 'Did you mean --volume?'],
    ['PLAY --Rate 8000 --channels 1 --encoding S16', 'Did you mean s16le?'],
    ['play --rate 8000', 'Add --channels and --encoding'],
    ['play --volume loud', 'loud'],
    ['convert a.wav', 'wavepipe convert IN OUT'],
  ])('"%s" is a mistake with a hint', async (words, hint) => {
    const { code, stdout, stderr } = await bareRoom().wavepipe(...words.split(' '));
    expect([code, stdout, stderr]).toEqual([2, '', expect.stringContaining(hint)]);
  });

  test('doctor names what is missing, and the remedy', async () => {
    const { code, stdout } = await bareRoom({ PATH: '' }).wavepipe('doctor');
    expect(code).toBe(1);
    expect(stdout).toMatch(/FAIL +(Device .*Plug one in|Library .*nstall)/);
    expect(stdout).toMatch(/note +ffmpeg .*Install it/);
  });
});

describeWith(['the software card'], 'with no device', () => {
  test.each([
    ['an unplugged card', true],
    ['an empty ALSA configuration', false],
  ])('%s gives an empty list, and nothing else is printed', async (_, card) => {
    const room = new Room({ card });
    room.unplug();
    expect(await room.wavepipe('devices', '--json')).toMatchObject({
      code: 0,
      stdout: '[]\n',
      stderr: '',
    });
  });
});

describe('convert', () => {
  test('changes what it is told to, and keeps the rest', async () => {
    const room = bareRoom();
    room.write('in.wav', wav(STEREO, countingSignal(4800)));
    await room.shell(
      'wavepipe convert in.wav wide.wav --to-encoding S24LE; wavepipe convert in.wav slow.wav --to-rate 8000',
    );
    const { bytes } = await room.shell('wavepipe convert - - --to-encoding s16le <wide.wav');
    expect(bytes.equals(countingSignal(4800))).toBe(true);
    expect(readFileSync(room.path('slow.wav')).subarray(0, 44)).toEqual(
      Buffer.from(wavHeader({ ...STEREO, rate: 8000 }, 800 * 4)),
    );
  });

  test('never overwrites its input, under any name', async () => {
    const room = bareRoom();
    const input = room.write('in.wav', wav(STEREO, countingSignal(10)));
    linkSync(input, room.path('link.wav'));
    for (const output of [input, room.path('link.wav')])
      expect((await room.wavepipe('convert', input, output)).code).toBe(2);
    expect(readFileSync(input)).toEqual(wav(STEREO, countingSignal(10)));
  });

  test('leaves an old output as it was, and no draft, when it fails or is interrupted', async () => {
    const room = bareRoom();
    const output = room.write('out.wav', 'old');
    expect(
      (await room.wavepipe('convert', room.write('bad.wav', 'RIFF\0\0\0\0WAVE'), output)).code,
    ).toBe(1);
    const child = room.start([...WAVEPIPE, 'convert', '-', output, ...RAW_STEREO], { input: null });
    child.stdin.write(countingSignal(48000));
    await until(() => readdirSync(room.dir).some((name) => name.endsWith('.tmp')));
    child.kill('SIGINT');
    expect((await child.done).code).toBe(130);
    expect([readFileSync(output, 'utf8'), readdirSync(room.dir).sort()]).toEqual([
      'old',
      ['asound.conf', 'bad.wav', 'out.wav'],
    ]);
  });
});

describeWith(['ffmpeg'], 'a format that needs ffmpeg', () => {
  const NAME = '-i $(touch x);concat:a|b.m4a';
  function roomWithAac(env) {
    const room = bareRoom(env);
    execFileSync('ffmpeg', [
      '-v',
      'error',
      '-f',
      'lavfi',
      '-i',
      'sine=r=8000:d=1',
      `file:${room.path(NAME)}`,
    ]);
    return room;
  }

  test('is read whatever its name', async () => {
    const room = roomWithAac();
    const { bytes } = await room.succeed(
      [...WAVEPIPE, 'convert', '--to-encoding', 'u8', '--', NAME, '-'],
      { cwd: room.dir },
    );
    expect(bytes.length).toBeGreaterThanOrEqual(8000);
    expect(readdirSync(room.dir)).not.toContain('x');
  });

  test('is named, with the remedy, when ffmpeg is missing', async () => {
    const room = roomWithAac({ PATH: '' });
    expect(await room.wavepipe('play', room.path(NAME))).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/MP4.*Install ffmpeg/),
    });
  });
});

test('play ends quietly if it is stopped while its source has stalled', async () => {
  const room = bareRoom();
  await room.startPlayer('--device', 'null');
  const player = await room.connect();
  const child = room.start([...WAVEPIPE, 'play', ...RAW_STEREO], { input: null });
  child.stdin.write(countingSignal(480));
  await until(async () => (await player.status()).streams[0]?.state === 'starved');
  await player.stop();
  expect(await child.done).toMatchObject({ code: 0, stderr: '' });
});

test('a recording stays readable if the player is killed', async () => {
  const room = bareRoom();
  const daemon = await room.startPlayer('--device', `file:${room.path('out.wav')}`, ...ROOMY);
  const stream = (await room.connect()).createStream({ format: STEREO }).on('error', () => {});
  stream.write(countingSignal(480_000));
  await until(() => stream.position.ms > 600);
  daemon.kill('SIGKILL');
  await daemon.done;
  const { code, bytes } = await room.wavepipe('convert', room.path('out.wav'), '-');
  expect([code, bytes.length > 4 * 4800, bytes.equals(countingSignal(bytes.length / 4))]).toEqual([
    0,
    true,
    true,
  ]);
});

describeWith(['the software card', 'ffmpeg'], 'several files', () => {
  test('of different kinds play with no gap, and one that is broken is passed over', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    const signal = countingSignal(90_000);
    room.write('1.wav', wav(STEREO, signal.subarray(0, 4 * 70_001)));
    room.write('2.wav', wav(STEREO, signal.subarray(4 * 70_001)));
    room.write('error.wav', '{"error": "quota"}');
    await room.shell('ffmpeg -v error -i 2.wav 2.flac');
    const { code, stderr } = await room.wavepipe(
      'play',
      ...['1.wav', 'error.wav', '2.flac'].map((name) => room.path(name)),
    );
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^wavepipe: .*error.wav: .*quota.*\n$/),
    ]);
    expect(room.judge()).toEqual(whole(90_000));
  });
});

describeWith(['the software card', 'tmux'], 'on a terminal', () => {
  function terminal(room, words, program = WAVEPIPE) {
    const env = { PATH: process.env.PATH, LANG: 'C.UTF-8', ...room.env };
    const tmux = (...args) =>
      execFileSync('tmux', ['-S', room.path('tmux'), '-f', '/dev/null', ...args], {
        env,
        encoding: 'utf8',
      });
    const line = `trap : INT; "${program.join('" "')}" ${words}; echo "exit $?"; stty -a; exec cat`;
    tmux('new-session', '-d', '-x', '80', '-y', '24', '-c', room.dir, 'sh', '-c', line);
    onTestFinished(() => void tmux('kill-server'));
    const screen = () => tmux('capture-pane', '-p', '-e');
    return {
      screen,
      press: (key) => tmux('send-keys', key),
      shows: (pattern) => until(() => pattern.test(screen())),
    };
  }

  test('play shows progress, pauses on space, and stops on Ctrl-C with the terminal restored', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    room.write('song.wav', wav(STEREO, countingSignal(60 * 48000)));
    const { press, shows, screen } = terminal(room, 'play song.wav');
    await shows(/song\.wav .*─.* 0:0\d \/ 1:00 .*■/);
    expect(screen()).toContain('\x1b[');
    press('Space');
    await shows(/paused/);
    press('Space');
    await shows(/■/);
    press('C-c');
    await shows(/exit 130[^]* icanon/);
    expect((await (await room.connect()).status()).streams).toEqual([]);
  });

  test('play seeks with the arrows', async () => {
    const room = new Room();
    await room.startPlayer(...ROOMY);
    room.write('song.wav', wav(STEREO, countingSignal(90 * 48000)));
    const { press, shows } = terminal(room, 'play song.wav');
    await shows(/■/);
    press('Space');
    await shows(/paused/);
    press('Up');
    await shows(/1:0\d \/ 1:30 .*paused/);
    press('Up');
    await shows(/exit 0/);
  });

  test('the music player example pauses, seeks, changes speed and track, and quits', async () => {
    const example = `${ROOT}/examples/music-player/main.mjs`;
    expect(readFileSync(example, 'utf8').split('\n').length).toBeLessThan(80);
    const room = new Room();
    await room.startPlayer(...ROOMY);
    room.write('one.wav', wav(STEREO, countingSignal(60 * 48000)));
    room.write('two.wav', wav(STEREO, countingSignal(50 * 48000)));
    const { press, shows } = terminal(room, 'one.wav gone.wav two.wav', [
      process.execPath,
      example,
    ]);
    await shows(/one\.wav .* 0:0\d \/ 1:00 x1 playing/);
    await until(() => room.audible.length > 4800);
    press('Space');
    await shows(/paused/);
    expect(room.judge(({ right }) => right === 8000)).toMatchObject({ wrong: 0 });
    press('Right');
    await shows(/\[=+ +\] 0:1\d .*paused/);
    press('Up');
    await shows(/x1\.25/);
    press('n');
    await shows(/gone\.wav.*no such file[^]*two\.wav .* 0:50 x1\.25 playing/);
    press('q');
    await shows(/exit 0[^]* icanon/);
  });

  test('status --watch shows a live meter, with no colour under NO_COLOR', async () => {
    const room = new Room({ env: { NO_COLOR: '1' } });
    await room.startPlayer(...ROOMY);
    const { press, shows, screen } = terminal(room, 'status --watch');
    await shows(/No streams/);
    (await room.connect())
      .createStream({ format: STEREO, name: 'song' })
      .write(countingSignal(60 * 48000));
    await shows(/song +playing .*■/);
    expect(screen()).not.toContain('\x1b[');
    press('C-c');
    await shows(/exit 0/);
  });
});
