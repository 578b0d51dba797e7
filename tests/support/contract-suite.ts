import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';

/**
 * What every back end must do. `setUp()` gives a room, `frames()` for what was played, and
 * `play(name)`, which runs a case of contract.mjs.
 */
export function contractSuite(setUp, { hasSpeaker = true } = {}) {
  async function check(name) {
    const { room, play, frames } = await setUp();
    const { code, stdout, stderr } = await play(name);
    expect({ code, stderr }).toEqual({ code: name === 'exit' ? 7 : 0, stderr: '' });
    expect(readdirSync(room.dir)).not.toContain('crash.log');
    return {
      seen: name === 'exit' ? stdout : JSON.parse(stdout),
      played: () => frames().map((frame) => frame.left),
    };
  }
  const count = (length, period = 30_000) => Array.from({ length }, (_, i) => (i % period) + 1);

  test.each([
    ['two recycled 4608-byte headers come out bit for bit', 'recycle', count(44673)],
    ['so does a loop', 'loop', count(9000, 3000)],
    ['a pause loses nothing', 'pause', count(60_000)],
    ['the tail is heard', 'tail', count(220)],
  ])('%s', async (_, name, expected) => {
    const { seen, played } = await check(name);
    expect(seen).toEqual({ frames: expected.length });
    if (!hasSpeaker) return;
    const samples = played();
    expect({
      length: samples.length,
      firstWrong: samples.findIndex((sample, i) => sample !== expected[i]),
    }).toEqual({ length: expected.length, firstWrong: -1 });
  });

  test('500 cycles of open, write and close in mid-write leak nothing', async () => {
    const { done, before, after } = (await check('cycles')).seen;
    expect(done).toBe(500);
    expect(after.descriptors).toBeLessThanOrEqual(before.descriptors);
    expect(after.threads).toBeLessThanOrEqual(before.threads);
    expect(after.heapMib - before.heapMib).toBeLessThan(1);
    // The 400 headers alone are 67 MiB.
    expect(after.mib - before.mib).toBeLessThan(35);
  });

  test('process.exit with headers in flight exits cleanly', async () => {
    expect((await check('exit')).seen).toBe('');
  });
}
