// This is the only file that uses the internals of the decoder packages, and the reason why their
// versions are pinned. It calls their WebAssembly directly, because their JavaScript wrappers print
// errors, allocate several arrays for each packet, retry a failing MP3 read for ever, and cannot
// take a large Opus packet.
import { Module } from 'node:module';

/**
 * Imports a decoder package. Each depends on a CommonJS package, which needs a global `require`
 * when a user bundles it as an ES module. A bundle loads it in the next microtask, so the global is
 * defined only until then.
 */
function load<Module>(start: () => Promise<Module>): Promise<Module> {
  if ('require' in globalThis) return start();
  Reflect.set(globalThis, 'require', Module.createRequire(process.execPath));
  const loading = start();
  queueMicrotask(() => Reflect.deleteProperty(globalThis, 'require'));
  return loading;
}

/** A region of a decoder's WebAssembly memory. That memory never grows, so `buf` stays valid. */
interface HeapRegion<Values> {
  readonly ptr: number;
  readonly len: number;
  readonly buf: Values;
}

interface PackageInternals<Exports> {
  readonly ready: Promise<void>;
  readonly _common: { readonly wasm: Exports & { readonly HEAP: ArrayBuffer } };
  readonly _decoder: number;
  readonly _input: HeapRegion<Uint8Array>;
}

/**
 * Receives the samples of one packet, one array per channel. They are valid only during the call.
 */
export type SampleCallback = (channels: readonly Float32Array[], frames: number) => void;

/**
 * Decodes a packet, and returns false if it is damaged. The garbage collector frees the decoder.
 */
export type PacketDecoder = (bytes: Uint8Array, onSamples: SampleCallback) => boolean;

const MPG123_NEED_MORE = -10;
const MPG123_NEW_FORMAT = -11;

/**
 * This build of mpg123 decodes free format only if it is told the frame size, and it exports no
 * function for that. These are the byte offsets, in mpg123-decoder 1.0.3, of the mpg123 handle in the
 * package's struct, and of `freeformat_framesize` in that handle. The field is -1 until it is set.
 */
const MPG123_HANDLE_AT = 369_792;
const MPG123_FREE_FORMAT_SIZE_AT = 19_280;

type Mpg123 = PackageInternals<{
  mpeg_decoder_feed(decoder: number, from: number, byteLength: number): number;
  mpeg_decoder_read(...addresses: number[]): number;
}> &
  Record<'_samplesDecodedPtr' | '_sampleRatePtr' | '_errorStringPtr', HeapRegion<Uint32Array>> & {
    readonly _output: HeapRegion<Float32Array>;
  };

function planes(samples: Float32Array, channels: number, frames: number): Float32Array[] {
  const result = [];
  for (let i = 0; i < channels; i++) result.push(samples.subarray(i * frames, (i + 1) * frames));
  return result;
}

/** Makes a decoder that takes up to 64 KiB of whole frames, and outputs two channels, untrimmed. */
export async function mpegDecoder(freeFormatBytes?: number): Promise<PacketDecoder> {
  const { MPEGDecoder } = await load(() => import('mpg123-decoder'));
  const decoder = new MPEGDecoder({ enableGapless: false }) as unknown as Mpg123;
  await decoder.ready;
  const { wasm } = decoder._common;
  if (freeFormatBytes !== undefined) {
    const words = new Int32Array(wasm.HEAP);
    const handle = words[(decoder._decoder + MPG123_HANDLE_AT) / 4]!;
    const field = (handle + MPG123_FREE_FORMAT_SIZE_AT) / 4;
    if (words[field] !== -1)
      throw new Error('this version of mpg123-decoder cannot decode free format');
    // mpg123's size leaves out the frame's header.
    words[field] = freeFormatBytes - 4;
  }
  return (bytes, onSamples) => {
    decoder._input.buf.set(bytes);
    wasm.mpeg_decoder_feed(decoder._decoder, decoder._input.ptr, bytes.length);
    for (;;) {
      decoder._samplesDecodedPtr.buf[0] = 0;
      const status = wasm.mpeg_decoder_read(
        decoder._decoder,
        decoder._output.ptr,
        decoder._output.len,
        decoder._samplesDecodedPtr.ptr,
        decoder._sampleRatePtr.ptr,
        decoder._errorStringPtr.ptr,
      );
      const frames = decoder._samplesDecodedPtr.buf[0]!;
      if (frames > 0) onSamples(planes(decoder._output.buf, 2, frames), frames);
      if (status !== 0 && status !== MPG123_NEW_FORMAT) return status === MPG123_NEED_MORE;
    }
  };
}

type Opus = PackageInternals<{
  opus_frame_decode_float_deinterleaved(...addresses: number[]): number;
}> & {
  readonly _output: HeapRegion<Float32Array>;
  _inputSize: number;
};

export interface OpusLayout {
  readonly channels: number;
  readonly streamCount?: number;
  readonly coupledStreamCount?: number;
  readonly channelMappingTable?: number[];
}

/** RFC 7845 requires a decoder to accept packets of this size for each stream. */
const MAX_OPUS_PACKET_BYTES = 61_440;

export async function opusDecoder(layout: OpusLayout): Promise<PacketDecoder> {
  const { OpusDecoder } = await load(() => import('opus-decoder'));
  const decoder = new OpusDecoder({ ...layout, preSkip: 0 }) as unknown as Opus;
  // The package reads `_inputSize` asynchronously after its constructor, so it can still be
  // changed.
  decoder._inputSize = MAX_OPUS_PACKET_BYTES * Math.min(layout.streamCount ?? 1, 8);
  await decoder.ready;
  const { wasm } = decoder._common;
  return (bytes, onSamples) => {
    if (bytes.length === 0 || bytes.length > decoder._input.len) return false;
    decoder._input.buf.set(bytes);
    const frames = wasm.opus_frame_decode_float_deinterleaved(
      decoder._decoder,
      decoder._input.ptr,
      bytes.length,
      decoder._output.ptr,
    );
    if (frames > 0) onSamples(planes(decoder._output.buf, layout.channels, frames), frames);
    return frames >= 0;
  };
}

type Vorbis = PackageInternals<{ decode_packets(decoder: number): void }> &
  Record<
    '_inputLen' | '_outputBufferPtr' | '_channels' | '_samplesDecoded' | '_errorsLength',
    HeapRegion<Uint32Array>
  > & {
    sendSetupHeader(packet: Uint8Array): void;
    initDsp(): void;
  };

/** Makes a Vorbis decoder, or returns undefined if the headers are invalid. */
export async function vorbisDecoder(
  identification: Uint8Array,
  setup: Uint8Array,
): Promise<PacketDecoder | undefined> {
  const { OggVorbisDecoder } = await load(() => import('@wasm-audio-decoders/ogg-vorbis'));
  const decoder = (new OggVorbisDecoder() as unknown as { _decoder: Vorbis })._decoder;
  await decoder.ready;
  const { wasm } = decoder._common;
  const [floats, words] = [new Float32Array(wasm.HEAP), new Uint32Array(wasm.HEAP)];
  decoder.sendSetupHeader(identification);
  decoder.sendSetupHeader(setup);
  if (decoder._errorsLength.buf[0]! > 0) return undefined;
  decoder.initDsp();

  return (bytes, onSamples) => {
    // An empty packet is allowed, and holds nothing.
    if (bytes.length === 0 || bytes.length > decoder._input.len) return bytes.length === 0;
    decoder._input.buf.set(bytes);
    decoder._inputLen.buf[0] = bytes.length;
    decoder._errorsLength.buf[0] = 0;
    wasm.decode_packets(decoder._decoder);
    if (decoder._errorsLength.buf[0]! > 0) return false;

    const frames = decoder._samplesDecoded.buf[0]!;
    const channels = [];
    for (let i = 0; frames > 0 && i < decoder._channels.buf[0]!; i++) {
      const start = words[decoder._outputBufferPtr.buf[0]! / 4 + i]! / 4;
      channels.push(floats.subarray(start, start + frames));
    }
    if (frames > 0) onSamples(channels, frames);
    return true;
  };
}
