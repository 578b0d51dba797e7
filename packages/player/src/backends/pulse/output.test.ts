import { expect, onTestFinished, test, vi } from 'vitest';
import { DeviceReading } from '../backend.js';
import { PulseOutput } from './output.js';

const FIELDS = ['read_index', 'write_index', 'sink_usec', 'configured_sink_usec', 'playing'];

test('an answer that was waited for is not dated from before the wait', () => {
  let nowMs = 1000;
  const clock = vi.spyOn(process, 'hrtime').mockImplementation(() => [0, nowMs * 1e6]);
  onTestFinished(() => clock.mockRestore());
  const stream = {
    connection: { api: { pa_stream_get_device_index: () => 0 } },
    timing: {
      words: [0, 8000, 20_000, 20_000, 1],
      at: Object.fromEntries(FIELDS.map((name, i) => [name, i])),
    },
    checkAlive() {},
    refresh: ({ isUrgent }) => isUrgent && Boolean((nowMs += 3)),
    setAge: (reading) => (reading.ageMs = 0),
  };
  const output = new PulseOutput(
    stream,
    { index: 0 },
    undefined,
    { rate: 48000, channels: 2, encoding: 'f32le' },
    40,
  );
  const ageAt = (ms, isUrgent) => {
    const reading = Object.assign(new DeviceReading(), { nowMs: (nowMs = ms), isUrgent });
    output.poll(reading);
    return reading.ageMs;
  };
  expect([ageAt(1000, true), ageAt(1010, false)]).toEqual([0, 7]);
});
