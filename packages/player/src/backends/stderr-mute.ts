import type { Koffi, Pointer } from './koffi.js';

/** Brackets calls whose complaints should not reach the user. */
export class StderrMute {
  /** Neither allocates. */
  readonly begin: () => void;
  readonly end: () => void;

  constructor(begin = () => {}, end = () => {}) {
    this.begin = begin;
    this.end = end;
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
 * nothing that the host writes through Node is lost. Only glibc lets the variable be set.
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
    const [loud, quiet] = [new Uint8Array(size), new Uint8Array(size)];
    copy(loud, variable, size);
    koffi.encode(quiet, 'void *', nowhere);
    return new StderrMute(
      () => copy(variable, quiet, size),
      () => copy(variable, loud, size),
    );
  } catch {
    return NO_MUTE;
  }
}
