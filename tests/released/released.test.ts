// What has been released is kept for good. The fixtures list it. They may grow, but never lose a name.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { openPlayer, play, serve } from 'wavepipe';
import { Converter, ENCODINGS } from 'wavepipe/pcm';
import { WaveIn, WaveOut } from 'wavepipe/player';
import { Speaker } from 'wavepipe/speaker';
import { LocalServer, LocalSocket } from 'wavepipe/transport';
import { ROOT, run, scratch, succeed, WAVEPIPE, WAVEPIPED } from '../support/processes.js';

const released = JSON.parse(readFileSync(`${ROOT}/tests/fixtures/released.json`, 'utf8'));
const missing = (names, isThere) => names.split(' ').filter((name) => !isThere(name));

test.each(Object.entries(released.exports))('%s has its exports', async (entry, names) => {
  const module = await import(entry);
  expect(missing(names, (name) => module[name] !== undefined)).toEqual([]);
});

test('every class has its members, and every limit and encoding is taken', async () => {
  const format = { rate: 8000, channels: 1, encoding: 'u8' };
  const limits = Object.fromEntries(released.limits.split(' ').map((name) => [name, undefined]));
  await using server = await serve({ device: 'null', name: `${scratch()}/player.sock`, limits });
  await using player = await openPlayer({ device: 'null' });
  await using out = await WaveOut.open({ device: 'null', format });
  await using input = await WaveIn.open({ device: 'null', format });
  const sound = play(Buffer.alloc(8), { player, format });
  await sound;
  const objects = {
    Sound: sound,
    Recording: player.record({ format, device: 'null' }),
    WaveIn: input,
    PlayerServer: server,
    Player: player,
    AudioStream: player.createStream({ format }),
    WaveOut: out,
    Converter: new Converter(format, format),
    Speaker: new Speaker(),
    LocalSocket: new LocalSocket(),
    LocalServer: new LocalServer(),
  };
  for (const [name, members] of Object.entries(released.members)) {
    const has = (member) =>
      member.startsWith('static:')
        ? member.slice(7) in objects[name].constructor
        : member in objects[name];
    expect({ [name]: missing(members, has) }).toEqual({ [name]: [] });
  }
  expect(missing(released.encodings, (name) => ENCODINGS.includes(name))).toEqual([]);
});

test.each(Object.entries(released.flags))('%s has its flags', async (command, flags) => {
  const [program, ...words] = command.split(' ');
  const { stdout } = await succeed([
    ...(program === 'wavepipe' ? WAVEPIPE : WAVEPIPED),
    ...words,
    '--help',
  ]);
  const listed = /Flags:([^]*)Examples:/.exec(stdout)[1].match(/(?<=^ {2}|, )--[a-z-]+/gm);
  expect(missing(flags, (flag) => listed.includes(flag))).toEqual([]);
});

test('a program that uses every type, option and error code still compiles', async () => {
  const flags =
    '--ignoreConfig --strict --noEmit --skipLibCheck --module nodenext --target es2022 --lib es2022';
  const { code, stdout } = await run([
    `${ROOT}/node_modules/.bin/tsc`,
    ...flags.split(' '),
    'tests/fixtures/released-program.mts',
    'tests/fixtures/released-program-2.mts',
  ]);
  expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
});
