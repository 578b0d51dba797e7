import type { Koffi, Pointer } from './koffi.js';

/** Hides what native audio libraries print on stderr between `begin` and `end`. */
export class StderrMute {
  /** `begin` and `end` do not allocate, so the audio thread can call them in every pass. */
  readonly begin: () => void;
  readonly end: () => void;

  constructor(begin = () => {}, end = () => {}) {
    this.begin = begin;
    this.end = end;
  }

  async duringAsync<T>(work: () => Promise<T>): Promise<T> {
    this.begin();
    try {
      return await work();
    } finally {
      this.end();
    }
  }

  during<T>(work: () => T): T {
    this.begin();
    try {
      return work();
    } finally {
      this.end();
    }
  }
}

const NO_MUTE = new StderrMute();

let loaded: StderrMute | undefined;

export function loadStderrMute(koffi: Koffi): StderrMute {
  return (loaded ??= createStderrMute(koffi));
}

/**
 * ALSA, JACK, PortAudio and libpulse print to C's `stderr` as they probe and as they fail. For the
 * length of a call, that variable is pointed at /dev/null. File descriptor 2 is left alone, so
 * what the host writes through `process.stderr` is kept. Node's own report of an uncaught exception
 * uses the variable, and is lost if it comes during a call. Only glibc lets the variable be set.
 */
function createStderrMute(koffi: Koffi): StderrMute {
  if (process.platform !== 'linux' || process.env.WAVEPIPE_DEBUG) return NO_MUTE;
  try {
    const libc = koffi.load(null);
    libc.symbol('gnu_get_libc_version');
    const variable: Pointer = libc.symbol('stderr');
    const nowhere: Pointer | null = libc.func('void *fopen(const char *, const char *)')(
      '/dev/null',
      'we',
    );
    if (!nowhere) return NO_MUTE;

    const copy = libc.func('void memcpy(void *, const void *, size_t)');
    const size = koffi.sizeof('void *');
    const [original, devNull] = [new Uint8Array(size), new Uint8Array(size)];
    copy(original, variable, size);
    koffi.encode(devNull, 'void *', nowhere);
    // Other calls begin and end while a slow one is in the thread pool.
    let depth = 0;
    return new StderrMute(
      () => depth++ === 0 && copy(variable, devNull, size),
      () => --depth === 0 && copy(variable, original, size),
    );
  } catch {
    return NO_MUTE;
  }
}
