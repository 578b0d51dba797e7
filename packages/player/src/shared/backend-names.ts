export const BACKENDS = ['pulse', 'portaudio', 'winmm', 'naudiodon', 'file', 'null'] as const;

/** The ways to reach a device. */
export type BackendName = (typeof BACKENDS)[number];

export type Direction = 'output' | 'input';
