import { expect, test } from 'vitest';
import { DeviceReading } from '../backend.js';
import { PulseOutput } from './output.js';

const FIELDS = ['read_index', 'write_index', 'sink_usec', 'configured_sink_usec', 'playing'];

test.each([
  ['soon after boot', 1000],
  ["as the low word of libpulse's clock changes sign", 2_147_482],
  ['as that word wraps', 4_294_966],
  ['after a year', 31_536_000_000],
])('an answer that was waited for is not dated from before the wait, %s', (_, startMs) => {
  let nowMs = startMs;
  const pa_rtclock_now = () => Number(BigInt.asIntN(32, BigInt(nowMs * 1000)));
  const stream = {
    connection: { api: { pa_stream_get_device_index: () => 0, pa_rtclock_now } },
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
  expect([ageAt(startMs, true), ageAt(startMs + 10, false)]).toEqual([0, 7]);
});
