declare const WAVEPIPE_VERSION: string | undefined;

/** The package's version, which the build fills in. */
export const VERSION = typeof WAVEPIPE_VERSION === 'string' ? WAVEPIPE_VERSION : 'unbuilt';
