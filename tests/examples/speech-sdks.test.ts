// Each example with its real SDK, against a mock server on loopback. A mock is not the service.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { SETUPS } from '../rig/rig.mjs';
import { now } from '../rig/tape.mjs';
import { samplesOf } from '../support/echo.mjs';
import { describeWith, needsOf } from '../support/needs.js';
import { ROOT, run, until } from '../support/processes.js';
import { recipeIn } from '../support/recipes.js';
import { Room, ROOMY } from '../support/room.js';
import { deepgram, elevenLabs, gemini, openAi } from '../support/speech-mocks.mjs';

/** The SDKs are installed in a copy of the examples, from which `file:../..` is this project too. */
const HOME = `${ROOT}/.cache/speech-sdks`;
const EXAMPLES = Object.entries({
  'openai-realtime.mjs': openAi,
  'openai-agents.mjs': openAi,
  'elevenlabs.mjs': elevenLabs,
  'gemini-live.mjs': gemini,
  'deepgram-agent.mjs': deepgram,
});

function install() {
  cpSync(`${ROOT}/examples/speech-sdks`, HOME, {
    recursive: true,
    filter: (path) => !path.endsWith('node_modules'),
  });
  cpSync(`${ROOT}/tests/support/speech-mocks.mjs`, `${HOME}/speech-mocks.mjs`);
  execFileSync('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund'], {
    cwd: HOME,
    stdio: 'pipe',
  });
}

/** Starts a mock server and an example, and resolves when the example sends its microphone's audio. */
async function startCall(room, example, service) {
  // The only plain request is ElevenLabs', for the address of its WebSocket.
  const http = createServer((_, response) => {
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify({ signed_url: url.replace('http', 'ws') }));
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void http.close());
  const url = `http://127.0.0.1:${http.address().port}`;
  const { WebSocketServer } = createRequire(`${HOME}/`)('ws');

  const call = { received: [], micAudio: [] };
  new WebSocketServer({ server: http }).on('connection', (socket) => {
    call.hangUp = (reason) => socket.close(1000, reason);
    call.send = (messages) =>
      messages.forEach((each) => socket.send(Buffer.isBuffer(each) ? each : JSON.stringify(each)));
    call.send(service.greeting);
    socket.on('message', (data, isBinary) => {
      const message = isBinary ? data : JSON.parse(data);
      const audio = service.micAudio(message);
      if (audio) call.micAudio.push(audio);
      else call.received.push(message);
      call.send(service.answer(message));
    });
  });
  const command = [
    process.execPath,
    '--import',
    `${ROOT}/tests/support/loopback-only.mjs`,
    example,
  ];
  call.program = room.start(command, { cwd: HOME, env: service.env(url) });
  await until(() => call.micAudio.length > 0 || call.program.exitCode !== null);
  expect(call.program.output().stderr).toBe('');
  return call;
}

/** Sends part of a reply in uneven chunks. Reply n's samples count from 5000 n up, and wrap after 5000. */
function sendAudio(call, service, reply, fromMs, toMs) {
  const [from, to] = [fromMs, toMs].map((ms) => (ms * service.rates.reply) / 1000);
  const samples = Int16Array.from(
    { length: to - from },
    (_, i) => 5000 * reply + ((from + i) % 5000),
  );
  const bytes = Buffer.from(samples.buffer);
  for (let at = 0; at < bytes.length; at += 3334)
    call.send([service.audio(reply, bytes.subarray(at, at + 3334))]);
}

async function converse(room, call, service) {
  const player = await room.connect();
  const streams = async () => (await player.status()).streams;
  async function sayWhole(reply) {
    call.send(service.start(reply));
    sendAudio(call, service, reply, 0, 500);
    await until(async () => (await streams()).length > 0);
    call.send(service.end(reply));
    await until(async () => (await streams()).length === 0);
  }
  expect((await player.status()).recordings).toMatchObject([{ cancelEcho: true }]);
  await sayWhole(1);

  // The network stalls in the second reply. A third is waiting behind it when the user interrupts.
  call.send(service.start(2));
  sendAudio(call, service, 2, 0, 300);
  await until(async () => (await streams())[0]?.state === 'starved');
  const stalledMs = now();
  await until(() => now() > stalledMs + 300);
  sendAudio(call, service, 2, 300, 10_000);
  call.send([...service.end(2), ...service.start(3)]);
  sendAudio(call, service, 3, 0, 200);
  await until(async () => {
    const [second, third] = await streams();
    return third && second.position.ms > 600;
  });
  call.send(service.interrupt(3));
  await until(async () => (await streams()).length === 0);
  if (service.sendsLateAudio) sendAudio(call, service, 3, 200, 400);
  call.send(service.end(3));
  await sayWhole(4);

  call.hangUp();
  expect(await call.program.done).toMatchObject({ code: 0, stderr: '' });
}

/** Checks what the mock was told of the interruption, given how much of the second reply was heard. */
function expectTruncations(call, heardMs) {
  const truncations = call.received.filter(({ type }) => type === 'conversation.item.truncate');
  const told = Object.fromEntries(truncations.map((each) => [each.item_id, each.audio_end_ms]));
  expect(told).toEqual({ 'item-2': expect.toSatisfy(Number.isInteger), 'item-3': 0 });
  expect(Math.abs(told['item-2'] - heardMs)).toBeLessThan(30);
}

describeWith(['the software card', 'the slow checks'], 'the speech SDK examples', () => {
  beforeAll(install, 300_000);

  test("and their mocks agree with the SDKs' types", async () => {
    const flags =
      '--ignoreConfig --allowJs --checkJs --strict --noEmit --skipLibCheck --module nodenext --target es2022 --types node';
    const files = [...EXAMPLES.map(([name]) => name), 'speech-mocks.mjs'];
    const { code, stdout } = await run(
      [`${ROOT}/node_modules/.bin/tsc`, ...flags.split(' '), ...files],
      { cwd: HOME },
    );
    expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
  });

  test.each(EXAMPLES)(
    '%s hears the user, plays replies whole, and stops when interrupted',
    async (example, service) => {
      const { rates } = service;
      const room = new Room({ mic: true });
      await room.startPlayer(...ROOMY, '--rate', `${rates.reply}`);
      const call = await startCall(room, example, service);

      // A tone of 500 Hz rises through zero 100 times in 200 ms, if the rate and the encoding are right.
      room.speak(
        Int16Array.from({ length: 24_000 }, (_, i) => 9000 * Math.sin((Math.PI * i) / 48)),
        now(),
      );
      const spoken = await until(() => {
        const samples = samplesOf(Buffer.concat(call.micAudio));
        const start = samples.findIndex((sample) => sample > 3000) + rates.mic / 10;
        return (
          start >= rates.mic / 10 &&
          samples.length > start + rates.mic / 5 &&
          samples.subarray(start, start + rates.mic / 5)
        );
      });
      expect(
        Math.abs(spoken.filter((x, i) => x >= 0 && spoken[i - 1] < 0).length - 100),
      ).toBeLessThanOrEqual(1);

      await converse(room, call, service);
      const heard = room.audible.map(({ left }) => left);
      const whole = (reply, frames) =>
        Array.from({ length: frames }, (_, i) => 5000 * reply + (i % 5000));
      const frames = rates.reply / 2;
      const second = heard.slice(frames, -frames);
      const fadeFrames = rates.reply / 200;
      expect(heard.slice(0, frames)).toEqual(whole(1, frames));
      expect(second.slice(0, -fadeFrames)).toEqual(whole(2, second.length - fadeFrames));
      expect(second.length).toBeLessThan(5 * rates.reply);
      expect(heard.slice(-frames)).toEqual(whole(4, frames));
      if (service === openAi) expectTruncations(call, (second.length * 1000) / rates.reply);
    },
  );

  test('elevenlabs.mjs says why the service hung up, and plays its goodbye to the end', async () => {
    const room = new Room({ mic: true });
    await room.startPlayer(...ROOMY, '--rate', '16000');
    const call = await startCall(room, 'elevenlabs.mjs', elevenLabs);
    sendAudio(call, elevenLabs, 1, 0, 500);
    call.hangUp('The quota is used up.');
    expect(await call.program.done).toMatchObject({ code: 0, stderr: 'The quota is used up.\n' });
    expect(room.audible).toHaveLength(8000);
  });

  test.each(EXAMPLES.slice(3))('%s says why the service hung up', async (example, service) => {
    const room = new Room({ mic: true });
    await room.startPlayer();
    const call = await startCall(room, example, service);
    call.hangUp('The quota is used up.');
    expect(await call.program.done).toMatchObject({ code: 0, stderr: 'The quota is used up.\n' });
  });

  test.each(EXAMPLES.slice(0, 2))(
    '%s survives a hang-up between an interruption and its truncation',
    async (example, service) => {
      const room = new Room({ mic: true });
      // A stop resolves only after this delay.
      await room.startPlayer('--output-delay', '500');
      const call = await startCall(room, example, service);
      call.send(service.start(1));
      sendAudio(call, service, 1, 0, 5000);
      await until(() => room.audible.length > 0);
      call.send(service.interrupt(1));
      call.hangUp();
      expect(await call.program.done).toMatchObject({ code: 0, stderr: '' });
    },
  );

  test("the README's agent plays a reply, and reports how much of it was heard", async () => {
    writeFileSync(`${HOME}/readme.mjs`, recipeIn('README.md', 'OpenAIRealtimeWS'));
    const room = new Room({ mic: true });
    await room.startPlayer(...ROOMY);
    const call = await startCall(room, 'readme.mjs', openAi);
    const player = await room.connect();
    sendAudio(call, openAi, 2, 0, 10_000);
    call.send(openAi.end(2));
    await until(async () => (await player.status()).streams[0]?.position.ms > 200);
    call.send(openAi.interrupt(2));
    const told = await until(() =>
      call.received.find(({ type }) => type === 'conversation.item.truncate'),
    );
    call.hangUp();
    expect(await call.program.done).toMatchObject({ code: 0, stderr: '' });
    await player.quit();
    expect(Math.abs(told.audio_end_ms - room.audible.length / 48)).toBeLessThan(30);
  });

  for (const setup of ['pulseaudio', 'pipewire']) {
    describeWith(needsOf(setup), `behind ${SETUPS[setup].title}`, () => {
      test.each(EXAMPLES.slice(0, 2))(
        '%s reports the time that was heard',
        async (example, service) => {
          const room = await Room.open({ setup, mic: true });
          await room.startPlayer(...ROOMY);
          const call = await startCall(room, example, service);
          await converse(room, call, service);
          expectTruncations(call, room.audible.length / 48 - 1000);
        },
      );
    });
  }
});
