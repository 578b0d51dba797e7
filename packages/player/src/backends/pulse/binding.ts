// libpulse's structs, functions and codes, under their own names.
import type { LibraryHandle } from 'koffi';
import type { Koffi, Pointer } from '../koffi.js';

export const LIBRARY = 'libpulse.so.0';

export const PA_CONTEXT_NOAUTOSPAWN = 1;
export const PA_CONTEXT_READY = 4;
export const PA_STREAM_READY = 2;
export const PA_OPERATION_RUNNING = 0;

export const PA_STREAM_DONT_MOVE = 0x200;
export const PA_STREAM_ADJUST_LATENCY = 0x2000;
export const PA_STREAM_EARLY_REQUESTS = 0x4000;
export const PA_SEEK_RELATIVE = 0;
export const PA_SEEK_RELATIVE_ON_READ = 2;
export const PA_SAMPLE_FLOAT32LE = 5;
export const PA_CHANNELS_MAX = 32;
export const PA_INVALID_INDEX = 0xffffffff;
/** In a pa_buffer_attr, this value leaves the choice to the server. */
export const SERVER_CHOOSES = 0xffffffff;

export const PA_ERR_ACCESS = 1;
export const PA_ERR_BUSY = 26;

export interface SampleSpec {
  format: number;
  rate: number;
  channels: number;
}

export interface ChannelMap {
  channels: number;
  map: ArrayLike<number>;
}

export interface BufferAttr {
  maxlength: number;
  tlength: number;
  prebuf: number;
  minreq: number;
  fragsize: number;
}

/** Where two fields are in a pa_buffer_attr that is read as five words. */
export const BUFFER_ATTR = { words: 5, tlength: 1, minreq: 3 } as const;

/** The fields with which both pa_sink_info and pa_source_info begin. */
export interface EndpointInfo {
  name: string;
  index: number;
  description: string | null;
  sample_spec: SampleSpec;
  channel_map: ChannelMap;
  /** A source's monitor_of_sink, or a sink's monitor_source. */
  monitor: number;
}

export interface ServerInfo {
  server_name: string | null;
  default_sink_name: string | null;
  default_source_name: string | null;
}

/** A copy of a stream's pa_timing_info. Only the low word of each 64-bit field is read. */
export interface TimingInfo {
  readonly words: Int32Array;
  /** Where each field is in `words`. */
  readonly at: Readonly<Record<TimingField, number>>;
}

const TIMING_FIELDS = [
  'sink_usec',
  'source_usec',
  'playing',
  'write_index_corrupt',
  'write_index',
  'read_index_corrupt',
  'read_index',
  'configured_sink_usec',
  'since_underrun',
] as const;
type TimingField = (typeof TIMING_FIELDS)[number];

/**
 * A pointer as its 32-bit words. koffi allocates a BigInt for each pointer that it returns, which the
 * audio thread avoids. Linux passes this struct to a function just as it passes a pointer.
 */
export interface PointerWords {
  low: number;
  high: number;
}

export type Libpulse = ReturnType<typeof bindLibpulse>;

/**
 * Whether a timeval has 16 bytes, as it now does on some 32-bit systems too. This is found by
 * seeing how much of a buffer libpulse fills.
 */
function hasWideTime(library: LibraryHandle): boolean {
  const words = new Int32Array(4).fill(-1);
  library.func('void pa_gettimeofday(void *)')(words);
  return words[2] !== -1;
}

/** Throws if the library is not installed. */
export function bindLibpulse(koffi: Koffi) {
  const library = koffi.load(LIBRARY);
  const sampleSpec = koffi.struct({ format: 'int', rate: 'uint32', channels: 'uint8' });
  const channelMap = koffi.struct({ channels: 'uint8', map: koffi.array('int', PA_CHANNELS_MAX) });
  const bufferAttr = koffi.struct({
    maxlength: 'uint32',
    tlength: 'uint32',
    prebuf: 'uint32',
    minreq: 'uint32',
    fragsize: 'uint32',
  });
  const endpointInfo = koffi.struct({
    name: 'const char *',
    index: 'uint32',
    description: 'const char *',
    sample_spec: sampleSpec,
    channel_map: channelMap,
    owner_module: 'uint32',
    volume: koffi.struct({ channels: 'uint8', values: koffi.array('uint32', PA_CHANNELS_MAX) }),
    mute: 'int',
    monitor: 'uint32',
  });
  const serverInfo = koffi.struct({
    user_name: 'const char *',
    host_name: 'const char *',
    server_version: 'const char *',
    server_name: 'const char *',
    sample_spec: sampleSpec,
    default_sink_name: 'const char *',
    default_source_name: 'const char *',
  });
  const timingInfo = koffi.struct({
    timestamp: koffi.array(hasWideTime(library) ? 'int64' : 'long', 2),
    synchronized_clocks: 'int',
    sink_usec: 'uint64',
    source_usec: 'uint64',
    transport_usec: 'uint64',
    playing: 'int',
    write_index_corrupt: 'int',
    write_index: 'int64',
    read_index_corrupt: 'int',
    read_index: 'int64',
    configured_sink_usec: 'uint64',
    configured_source_usec: 'uint64',
    since_underrun: 'int64',
  });
  const pointerWords = koffi.struct({
    low: 'int32',
    ...(koffi.sizeof('void *') === 8 && { high: 'int32' }),
  });
  const infoCallback = koffi.pointer(koffi.proto('void', ['void *', 'void *']));

  type Type = Parameters<typeof koffi.out>[0];
  const P = 'void *';
  const call = <Arguments extends unknown[], Result>(name: string, result: Type, types: Type[]) =>
    library.func(name, result, types) as (...args: Arguments) => Result;
  const query = (name: string) =>
    call<[Pointer, Pointer | null, null], Pointer | null>(name, P, [P, P, P]);
  const numberOf = (name: string) => call<[Pointer], number>(name, 'int', [P]);
  const act = (name: string) => call<[Pointer], void>(name, 'void', [P]);

  /** Registers a callback for libpulse, which calls it on this thread from within the main loop. */
  const listener = <T>(type: Type) => {
    return (onInfo: (info: T) => void): Pointer =>
      koffi.register((_context: Pointer, info: Pointer | null) => {
        if (info) onInfo(koffi.decode(info, type));
      }, infoCallback);
  };

  return {
    onEndpointInfo: listener<EndpointInfo>(endpointInfo),
    onServerInfo: listener<ServerInfo>(serverInfo),
    unregister: (callback: Pointer) => koffi.unregister(callback),
    createTimingInfo: (): TimingInfo => ({
      words: new Int32Array(new ArrayBuffer(koffi.sizeof(timingInfo))),
      at: Object.fromEntries(
        TIMING_FIELDS.map((name) => [name, koffi.offsetof(timingInfo, name) / 4]),
      ) as TimingInfo['at'],
    }),
    memcpy: koffi.load(null).func('void memcpy(void *, const void *, size_t)') as (
      to: ArrayBufferView,
      from: Pointer,
      bytes: number,
    ) => void,
    memcpyFromWords: koffi.load(null).func('memcpy', 'void', [P, pointerWords, 'size_t']) as (
      to: ArrayBufferView,
      from: PointerWords,
      bytes: number,
    ) => void,
    /** A Worker's `process.env` is a copy, and libpulse reads the process's own. */
    getenv: koffi.load(null).func('const char *getenv(const char *)') as (
      name: string,
    ) => string | null,

    pa_strerror: call<[number], string>('pa_strerror', 'const char *', ['int']),
    /**
     * A pa_timing_info starts with a timeval, so it can be passed here. 32 bits of the result are
     * enough.
     */
    pa_timeval_age: call<[Pointer], number>('pa_timeval_age', 'uint32', [P]),
    /**
     * CLOCK_MONOTONIC in microseconds, which is the audio thread's clock too. Only the low 32 bits
     * are read, since V8 would allocate for a larger number, as it does in each of Node's own clocks.
     */
    pa_rtclock_now: call<[], number>('pa_rtclock_now', 'int32', []),

    pa_mainloop_new: call<[], Pointer>('pa_mainloop_new', P, []),
    pa_mainloop_get_api: call<[Pointer], Pointer>('pa_mainloop_get_api', P, [P]),
    pa_mainloop_prepare: call<[Pointer, usec: number], number>('pa_mainloop_prepare', 'int', [
      P,
      'int',
    ]),
    pa_mainloop_poll: numberOf('pa_mainloop_poll'),
    pa_mainloop_dispatch: numberOf('pa_mainloop_dispatch'),
    pa_mainloop_iterate: call<[Pointer, 0, null], number>('pa_mainloop_iterate', 'int', [
      P,
      'int',
      P,
    ]),
    pa_mainloop_free: act('pa_mainloop_free'),

    pa_context_new: call<[Pointer, string], Pointer | null>('pa_context_new', P, [
      P,
      'const char *',
    ]),
    pa_context_connect: call<[Pointer, null, number, null], number>('pa_context_connect', 'int', [
      P,
      P,
      'int',
      P,
    ]),
    pa_context_get_state: numberOf('pa_context_get_state'),
    pa_context_errno: numberOf('pa_context_errno'),
    pa_context_get_server_info: query('pa_context_get_server_info'),
    pa_context_get_sink_info_list: query('pa_context_get_sink_info_list'),
    pa_context_get_source_info_list: query('pa_context_get_source_info_list'),
    pa_context_disconnect: act('pa_context_disconnect'),
    pa_context_unref: act('pa_context_unref'),

    pa_operation_get_state: numberOf('pa_operation_get_state'),
    pa_operation_unref: act('pa_operation_unref'),

    pa_stream_new: call<[Pointer, string, SampleSpec, ChannelMap], Pointer | null>(
      'pa_stream_new',
      P,
      [P, 'const char *', koffi.pointer(sampleSpec), koffi.pointer(channelMap)],
    ),
    pa_stream_connect_playback: call<
      [Pointer, string | null, BufferAttr, number, null, null],
      number
    >('pa_stream_connect_playback', 'int', [
      P,
      'const char *',
      koffi.pointer(bufferAttr),
      'int',
      P,
      P,
    ]),
    pa_stream_connect_record: call<[Pointer, string | null, BufferAttr, number], number>(
      'pa_stream_connect_record',
      'int',
      [P, 'const char *', koffi.pointer(bufferAttr), 'int'],
    ),
    pa_stream_get_state: numberOf('pa_stream_get_state'),
    pa_stream_get_device_index: numberOf('pa_stream_get_device_index'),
    pa_stream_get_buffer_attr: call<[Pointer], Pointer | null>('pa_stream_get_buffer_attr', P, [P]),
    pa_stream_write: call<
      [Pointer, Uint8Array, number, null, offset: number, seek: number],
      number
    >('pa_stream_write', 'int', [P, P, 'size_t', P, 'int64', 'int']),
    pa_stream_readable_size: numberOf('pa_stream_readable_size'),
    pa_stream_peek: call<[Pointer, data: Int32Array, bytes: Int32Array], number>(
      'pa_stream_peek',
      'int',
      [P, P, P],
    ),
    pa_stream_drop: numberOf('pa_stream_drop'),
    pa_stream_update_timing_info: query('pa_stream_update_timing_info'),
    pa_stream_get_timing_info: call<[Pointer], Pointer | null>('pa_stream_get_timing_info', P, [P]),
    pa_stream_disconnect: numberOf('pa_stream_disconnect'),
    pa_stream_unref: act('pa_stream_unref'),
  };
}
