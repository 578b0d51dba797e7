// Asks CoreAudio about the devices as they are now. PortAudio knows them only as they were at the
// time of Pa_Initialize.
import { monotonicMs } from '@wavepipe/core';
import type { LibraryHandle } from 'koffi';
import type { Direction } from '../../shared/backend-names.js';
import type { Pointer } from '../koffi.js';

const code = (text: string) => Buffer.from(text).readUInt32BE();

const kAudioObjectSystemObject = 1;
const kAudioObjectPropertyScopeGlobal = code('glob');
const kAudioObjectPropertyName = code('lnam');
const kAudioHardwarePropertyRunLoop = code('rnlp');
const kAudioHardwarePropertyDevices = code('dev#');
const kAudioDevicePropertyDeviceName = code('name');
const kAudioDevicePropertyNominalSampleRate = code('nsrt');
const kAudioDevicePropertyStreamConfiguration = code('slay');
const kCFStringEncodingUTF8 = 0x08000100;
const DEFAULT_DEVICE = { output: code('dOut'), input: code('dIn ') };
const SCOPE = { output: code('outp'), input: code('inpt') };

const MAX_DEVICES = 256;
const MAX_NAME_BYTES = 1024;
/** An AudioBufferList in words: a count, padding, and buffers that each start with their channels. */
const BUFFER_LIST = { firstBuffer: 2, bufferWords: 4, maxBuffers: 256 };

const CHECK_EVERY_MS = 100;

/** A device as CoreAudio describes it. A number that it does not give is 0. */
export interface SystemDevice {
  /** A device that is connected again gets a new id. */
  readonly id: number;
  readonly name: string;
  readonly isDefault: boolean;
  readonly maxChannels: number;
  readonly defaultRate: number;
}

type GetProperty = (
  ...args: [number, Uint32Array, 0, null, Uint32Array, ArrayBufferView]
) => number;

export class CoreAudio {
  readonly #library: LibraryHandle;
  readonly #get: GetProperty;
  // These are reused, so that watching a device allocates nothing.
  readonly #address = new Uint32Array(3);
  readonly #size = new Uint32Array(1);
  readonly #id = new Uint32Array(1);
  readonly #rate = new Float64Array(1);
  readonly #buffers = new Uint32Array(
    BUFFER_LIST.firstBuffer + BUFFER_LIST.bufferWords * BUFFER_LIST.maxBuffers,
  );
  #textOf: ((string: Pointer) => string) | undefined;

  private constructor(portAudio: LibraryHandle) {
    this.#library = portAudio;
    this.#get = portAudio.func(
      'int AudioObjectGetPropertyData(uint32, void *, uint32, void *, void *, void *)',
    );
    // CoreAudio delivers changes through a run loop, unless it is told that this process has none.
    this.#address.set([kAudioHardwarePropertyRunLoop, kAudioObjectPropertyScopeGlobal]);
    portAudio.func(
      'int AudioObjectSetPropertyData(uint32, void *, uint32, void *, uint32, void *)',
    )(kAudioObjectSystemObject, this.#address, 0, null, 8, new Uint8Array(8));
  }

  /**
   * Finds CoreAudio's functions through PortAudio, which links to them. Returns undefined on other
   * systems.
   */
  static bind(portAudio: LibraryHandle): CoreAudio | undefined {
    try {
      return new CoreAudio(portAudio);
    } catch {
      return undefined;
    }
  }

  /** The ids of all devices, or none if CoreAudio does not give them. */
  ids(): number[] {
    const ids = new Uint32Array(MAX_DEVICES);
    const bytes = this.#read(kAudioObjectSystemObject, kAudioHardwarePropertyDevices, ids);
    return [...ids.subarray(0, bytes / 4)];
  }

  /** The devices of one direction. The default is among them even if the others are unknown. */
  devices(direction: Direction): SystemDevice[] {
    const defaultId = this.#defaultId(direction);
    return [...new Set([...this.ids(), defaultId])]
      .filter((id) => id !== 0 && (id === defaultId || this.#channelsOf(id, direction) > 0))
      .map((id) => ({
        id,
        name: this.#nameOf(id),
        isDefault: id === defaultId,
        maxChannels: this.#channelsOf(id, direction),
        defaultRate: this.#rateOf(id),
      }));
  }

  /**
   * Returns a function that tells whether an output's format has changed or, with `followsDefault`,
   * whether another output has become the default. It is cheap enough for every pass.
   */
  watchOutput({ id, maxChannels, defaultRate }: SystemDevice, followsDefault: boolean) {
    let checkedAtMs = monotonicMs();
    return (): boolean => {
      if (monotonicMs() - checkedAtMs < CHECK_EVERY_MS) return false;
      checkedAtMs = monotonicMs();
      if (followsDefault && (this.#defaultId('output') || id) !== id) return true;
      return this.#rateOf(id) !== defaultRate || this.#channelsOf(id, 'output') !== maxChannels;
    };
  }

  #defaultId(direction: Direction): number {
    const id = this.#id;
    return this.#read(kAudioObjectSystemObject, DEFAULT_DEVICE[direction], id) && id[0]!;
  }

  #rateOf(id: number): number {
    const rate = this.#rate;
    return this.#read(id, kAudioDevicePropertyNominalSampleRate, rate) && Math.round(rate[0]!) | 0;
  }

  #channelsOf(id: number, direction: Direction): number {
    const words = this.#buffers;
    if (!this.#read(id, kAudioDevicePropertyStreamConfiguration, words, SCOPE[direction])) return 0;
    let channels = 0;
    for (let i = 0; i < Math.min(words[0]!, BUFFER_LIST.maxBuffers); i++)
      channels += words[BUFFER_LIST.firstBuffer + i * BUFFER_LIST.bufferWords]!;
    return channels;
  }

  /**
   * Reads a name as PortAudio does, so that the two match: as a CFString, and only failing that as a
   * C string, which is not UTF-8.
   */
  #nameOf(id: number): string {
    const string = new BigUint64Array(1);
    if (this.#read(id, kAudioObjectPropertyName, string) && string[0])
      return (this.#textOf ??= bindTextOf(this.#library))(string[0]);
    const bytes = Buffer.alloc(MAX_NAME_BYTES);
    this.#read(id, kAudioDevicePropertyDeviceName, bytes);
    return untilNul(bytes);
  }

  /** Reads a property into `into`. Returns its size in bytes, or 0 if the call fails. */
  #read(
    object: number,
    selector: number,
    into: ArrayBufferView,
    scope = kAudioObjectPropertyScopeGlobal,
  ): number {
    this.#address[0] = selector;
    this.#address[1] = scope;
    this.#size[0] = into.byteLength;
    return this.#get(object, this.#address, 0, null, this.#size, into) === 0 ? this.#size[0] : 0;
  }
}

const untilNul = (bytes: Buffer) => bytes.toString().split('\0')[0]!;

/** Returns a function that gives the text of a CFString, and releases it. */
function bindTextOf(portAudio: LibraryHandle): (string: Pointer) => string {
  const getText = portAudio.func('uint8 CFStringGetCString(void *, void *, long, uint32)');
  const release = portAudio.func('void CFRelease(void *)');
  return (string) => {
    const bytes = Buffer.alloc(MAX_NAME_BYTES);
    getText(string, bytes, bytes.length, kCFStringEncodingUTF8);
    release(string);
    return untilNul(bytes);
  };
}
