import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';

/**
 * What every back end must do. `setUp()` gives a room, `frames()` for what was played, and
 * `play(name)`, which runs a case of contract.mjs. Without `hasSpeaker` there are no frames to
 * judge, and without `hasTimes` the frames do not say when they were played.
 */
export function contractSuite(setUp, { hasSpeaker = true, hasTimes = hasSpeaker } = {}) {
  async function check(name) {
    const { room, play, frames } = await setUp();
    const { code, stdout, stderr } = await play(name);
    expect({ code, stderr }).toEqual({ code: name === 'exit' ? 7 : 0, stderr: '' });
    expect(readdirSync(room.dir)).not.toContain('crash.log');
    return {
      seen: name === 'exit' ? stdout : JSON.parse(stdout),
      frames,
    };
  }
  const count = (length, period = 30_000) => Array.from({ length }, (_, i) => (i % period) + 1);

  function expectPlayed({ seen, frames }, expected) {
    expect(seen.frames).toBe(expected.length);
    if (!hasSpeaker) return;
    const played = frames();
    expect({
      length: played.length,
      firstWrong: played.findIndex(({ left }, i) => left !== expected[i]),
    }).toEqual({ length: expected.length, firstWrong: -1 });
  }

  test.each([
    ['two recycled 4608-byte headers come out bit for bit', 'recycle', count(44673)],
    ['so does a loop', 'loop', count(9000, 3000)],
    ['the tail is heard', 'tail', count(220)],
  ])('%s', async (_, name, expected) => expectPlayed(await check(name), expected));

  test('a pause stops the sound at the position that it reports, and loses nothing', async () => {
    const result = await check('pause');
    expectPlayed(result, count(60_000));
    const { pausedFrames } = result.seen;
    expect(pausedFrames).toBeLessThan(60_000);
    if (!hasTimes) return;
    const [last, next] = result.frames().slice(pausedFrames - 1);
    expect(next.ms - last.ms).toBeGreaterThan(200);
  });

  test('500 cycles of open, write and close in mid-write leak nothing', async () => {
    const { done, before, after } = (await check('cycles')).seen;
    expect(done).toBe(500);
    expect(Math.min(after.descriptors, after.threads)).toBeGreaterThan(1);
    expect(after.descriptors).toBeLessThanOrEqual(before.descriptors);
    expect(after.threads).toBeLessThanOrEqual(before.threads);
    expect(after.heapMib - before.heapMib).toBeLessThan(1);
    // Each of the last 400 cycles fills a header of 1 MiB. A few are still waiting to be collected.
    expect(after.mib - before.mib).toBeLessThan(35);
  });

  test('process.exit with headers in flight exits cleanly', async () => {
    expect((await check('exit')).seen).toBe('');
  });
}
