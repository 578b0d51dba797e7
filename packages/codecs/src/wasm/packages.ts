// The one place that reaches into the decoder packages, which is why their versions are pinned.
// Their wrappers print errors, allocate several arrays for each packet, retry a failing MP3 read
// for ever, and cannot take a large Opus packet. So their WebAssembly is called directly.
import { Module } from 'node:module';

/**
 * Each package brings a CommonJS one, which in a bundle of ES modules looks for a global `require`.
 * A bundle loads it in the next microtask, so that is how long one is lent.
 */
function load<Module>(start: () => Promise<Module>): Promise<Module> {
  if ('require' in globalThis) return start();
  Reflect.set(globalThis, 'require', Module.createRequire(process.execPath));
  const loading = start();
  queueMicrotask(() => Reflect.deleteProperty(globalThis, 'require'));
  return loading;
}

/** A stretch of a decoder's memory, which never grows. */
interface Area<Values> {
  readonly ptr: number;
  readonly len: number;
  readonly buf: Values;
}

interface Inside<Exports> {
  readonly ready: Promise<void>;
  readonly _common: { readonly wasm: Exports & { readonly HEAP: ArrayBuffer } };
  readonly _decoder: number;
  readonly _input: Area<Uint8Array>;
}

/** Takes the channels that one packet gave. They are good only until it returns. */
export type Sink = (channels: readonly Float32Array[], frames: number) => void;

/** Says whether the bytes could be decoded. Its memory goes when it is no longer referred to. */
export type PacketDecoder = (bytes: Uint8Array, sink: Sink) => boolean;

const MPG123_NEED_MORE = -10;
const MPG123_NEW_FORMAT = -11;

type Mpg123 = Inside<{
  mpeg_decoder_feed(decoder: number, from: number, byteLength: number): number;
  mpeg_decoder_read(...addresses: number[]): number;
}> &
  Record<'_samplesDecodedPtr' | '_sampleRatePtr' | '_errorStringPtr', Area<Uint32Array>> & {
    readonly _output: Area<Float32Array>;
  };

function lanes(samples: Float32Array, channels: number, frames: number): Float32Array[] {
  const result = [];
  for (let i = 0; i < channels; i++) result.push(samples.subarray(i * frames, (i + 1) * frames));
  return result;
}

/** Takes up to 64 KiB of whole frames, and gives two channels with nothing trimmed. */
export async function mpegDecoder(): Promise<PacketDecoder> {
  const { MPEGDecoder } = await load(() => import('mpg123-decoder'));
  const it = new MPEGDecoder({ enableGapless: false }) as unknown as Mpg123;
  await it.ready;
  const { wasm } = it._common;
  return (bytes, sink) => {
    it._input.buf.set(bytes);
    wasm.mpeg_decoder_feed(it._decoder, it._input.ptr, bytes.length);
    for (;;) {
      it._samplesDecodedPtr.buf[0] = 0;
      const status = wasm.mpeg_decoder_read(
        it._decoder,
        it._output.ptr,
        it._output.len,
        it._samplesDecodedPtr.ptr,
        it._sampleRatePtr.ptr,
        it._errorStringPtr.ptr,
      );
      const frames = it._samplesDecodedPtr.buf[0]!;
      if (frames > 0) sink(lanes(it._output.buf, 2, frames), frames);
      if (status !== 0 && status !== MPG123_NEW_FORMAT) return status === MPG123_NEED_MORE;
    }
  };
}

type Opus = Inside<{ opus_frame_decode_float_deinterleaved(...addresses: number[]): number }> & {
  readonly _output: Area<Float32Array>;
  _inputSize: number;
};

export interface OpusLayout {
  readonly channels: number;
  readonly streamCount?: number;
  readonly coupledStreamCount?: number;
  readonly channelMappingTable?: number[];
}

/** RFC 7845 has a decoder take packets of this size, for each stream. */
const MAX_OPUS_PACKET_BYTES = 61_440;

export async function opusDecoder(layout: OpusLayout): Promise<PacketDecoder> {
  const { OpusDecoder } = await load(() => import('opus-decoder'));
  const it = new OpusDecoder({ ...layout, preSkip: 0 }) as unknown as Opus;
  // The package reads this once it has loaded, which is after its constructor.
  it._inputSize = MAX_OPUS_PACKET_BYTES * Math.min(layout.streamCount ?? 1, 8);
  await it.ready;
  const { wasm } = it._common;
  return (bytes, sink) => {
    if (bytes.length === 0 || bytes.length > it._input.len) return false;
    it._input.buf.set(bytes);
    const frames = wasm.opus_frame_decode_float_deinterleaved(
      it._decoder,
      it._input.ptr,
      bytes.length,
      it._output.ptr,
    );
    if (frames > 0) sink(lanes(it._output.buf, layout.channels, frames), frames);
    return frames >= 0;
  };
}

type Vorbis = Inside<{ decode_packets(decoder: number): void }> &
  Record<
    '_inputLen' | '_outputBufferPtr' | '_channels' | '_samplesDecoded' | '_errorsLength',
    Area<Uint32Array>
  > & {
    sendSetupHeader(packet: Uint8Array): void;
    initDsp(): void;
  };

/** Gives nothing if the headers are faulty. */
export async function vorbisDecoder(
  identification: Uint8Array,
  setup: Uint8Array,
): Promise<PacketDecoder | undefined> {
  const { OggVorbisDecoder } = await load(() => import('@wasm-audio-decoders/ogg-vorbis'));
  const it = (new OggVorbisDecoder() as unknown as { _decoder: Vorbis })._decoder;
  await it.ready;
  const { wasm } = it._common;
  const [floats, words] = [new Float32Array(wasm.HEAP), new Uint32Array(wasm.HEAP)];
  it.sendSetupHeader(identification);
  it.sendSetupHeader(setup);
  if (it._errorsLength.buf[0]! > 0) return undefined;
  it.initDsp();

  return (bytes, sink) => {
    // An empty packet is allowed, and holds nothing.
    if (bytes.length === 0 || bytes.length > it._input.len) return bytes.length === 0;
    it._input.buf.set(bytes);
    it._inputLen.buf[0] = bytes.length;
    it._errorsLength.buf[0] = 0;
    wasm.decode_packets(it._decoder);
    if (it._errorsLength.buf[0]! > 0) return false;

    const frames = it._samplesDecoded.buf[0]!;
    const channels = [];
    for (let i = 0; frames > 0 && i < it._channels.buf[0]!; i++) {
      const start = words[it._outputBufferPtr.buf[0]! / 4 + i]! / 4;
      channels.push(floats.subarray(start, start + frames));
    }
    if (frames > 0) sink(channels, frames);
    return true;
  };
}
