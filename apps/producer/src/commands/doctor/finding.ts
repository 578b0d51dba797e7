/** A line of the report. Only `FAIL` means that playback cannot work. */
export type Finding = readonly [verdict: 'ok' | 'note' | 'FAIL', subject: string, text: string];

/** The format in which the devices are tested. */
export const PROBE_FORMAT = { rate: 48000, channels: 1, encoding: 's16le' } as const;
