/** A line of the report. Only a `FAIL` stands in the way of playing. */
export type Finding = readonly [verdict: 'ok' | 'note' | 'FAIL', subject: string, text: string];

/** What the devices are tried with. */
export const PROBE_FORMAT = { rate: 48000, channels: 1, encoding: 's16le' } as const;
