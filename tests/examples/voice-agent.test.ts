// The example, on open loudspeakers in the rig's room.
import { expect, test } from 'vitest';
import { now } from '../rig/tape.mjs';
import { ROOMS, SENTENCES, speech } from '../support/echo.mjs';
import { describeWith } from '../support/needs.js';
import { until } from '../support/processes.js';
import { Room, ROOMY } from '../support/room.js';

async function startAgent(times) {
  const room = new Room({ mic: true, env: ROOMS.plain });
  await room.startPlayer(...ROOMY);
  const agent = room.start([process.execPath, 'examples/voice-agent/main.mjs', String(times)]);
  return { room, agent };
}

describeWith(['the software card', 'espeak-ng'], 'the voice agent', () => {
  test('yields to a talker, and prints the words that were heard', async () => {
    const voice = await speech(SENTENCES[3], '-v', 'en+f3');
    const { room, agent } = await startAgent(1);
    const player = await room.connect();
    await agent.printed(/You heard/);
    await until(async () =>
      (await player.status()).streams.some(
        ({ name, position }) => name === 'speech' && position.ms > 900,
      ),
    );
    room.speak(voice, now());
    const { code, stdout, stderr } = await agent.done;
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
    expect(stdout).toMatch(
      /myself\."\nIs somebody talking\?\nInterrupted\. You heard: "The music is lowered[^.]*"\n$/,
    );
  });
});

describeWith(
  ['the software card', 'espeak-ng', 'the slow checks'],
  'the voice agent, alone',
  () => {
    test('never interrupts itself in a minute', { timeout: 150_000 }, async () => {
      const { room, agent } = await startAgent(6);
      const { code, stdout } = await agent.done;
      expect(code).toBe(0);
      expect(stdout.match(/^You heard/gm)).toHaveLength(18);
      expect(stdout).not.toContain('Interrupted');
      expect(
        room.runs.reduce((sum, run) => sum + run.samples.length / run.channels, 0),
      ).toBeGreaterThan(60 * 48_000);
    });
  },
);
