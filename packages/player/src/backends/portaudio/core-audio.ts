// PortAudio stays on the device that was the default as it started. CoreAudio knows the present one.
import { monotonicMs } from '@wavepipe/core';
import type { LibraryHandle } from 'koffi';
import type { Direction } from '../backend.js';

const code = (text: string) => Buffer.from(text).readUInt32BE();

const kAudioObjectSystemObject = 1;
const kAudioObjectPropertyScopeGlobal = code('glob');
const kAudioHardwarePropertyRunLoop = code('rnlp');
const kAudioDevicePropertyDeviceName = code('name');
const DEFAULT_DEVICE = { output: code('dOut'), input: code('dIn ') };

const LOOK_EVERY_MS = 250;

export interface SystemDefaults {
  /** The name of the system's default device, if it has one. */
  nameOf(direction: Direction): string | undefined;
  /** Gives a check, cheap enough for every pass, of whether the default output has changed. */
  watchOutput(): () => boolean;
}

/** The framework is found through PortAudio, which links to it. Undefined anywhere but on CoreAudio. */
export function bindSystemDefaults(portAudio: LibraryHandle): SystemDefaults | undefined {
  const address = (selector: number) =>
    Uint32Array.of(selector, kAudioObjectPropertyScopeGlobal, 0);
  let get: (...args: [number, Uint32Array, 0, null, Uint32Array, ArrayBufferView]) => number;
  try {
    get = portAudio.func(
      'int AudioObjectGetPropertyData(uint32, void *, uint32, void *, void *, void *)',
    );
    // Unless it is told that there is no run loop, CoreAudio waits for one to learn of changes.
    portAudio.func(
      'int AudioObjectSetPropertyData(uint32, void *, uint32, void *, uint32, void *)',
    )(
      kAudioObjectSystemObject,
      address(kAudioHardwarePropertyRunLoop),
      0,
      null,
      8,
      new Uint8Array(8),
    );
  } catch {
    return undefined;
  }

  /** Leaves zeros if the call fails. */
  function read<T extends ArrayBufferView>(object: number, selector: number, into: T): T {
    get(object, address(selector), 0, null, Uint32Array.of(into.byteLength), into);
    return into;
  }
  const idOf = (direction: Direction) =>
    read(kAudioObjectSystemObject, DEFAULT_DEVICE[direction], new Uint32Array(1))[0]!;

  return {
    nameOf(direction) {
      const text = read(idOf(direction), kAudioDevicePropertyDeviceName, Buffer.alloc(512));
      return text.toString().split('\0')[0] || undefined;
    },
    watchOutput() {
      const opened = idOf('output');
      let lookedAtMs = monotonicMs();
      return () => {
        if (monotonicMs() - lookedAtMs < LOOK_EVERY_MS) return false;
        lookedAtMs = monotonicMs();
        return ![0, opened].includes(idOf('output'));
      };
    },
  };
}
