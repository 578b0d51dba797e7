// A microphone whose clock is only a number. Each sample is the count of frames since that clock's 0.
// The channels after the first are negated.
import { WavepipeError } from '@wavepipe/core';

const SCALE = 2 ** 23;

/** The time at which a float sample of a microphone at `rate` was spoken. */
export const spokenAtMs = (sample, rate) => (sample * SCALE * 1000) / rate;

export class VirtualMic {
  name = 'mic';
  isPlugged = true;
  isOpen = false;
  openCount = 0;

  constructor(studio, { rate = 8000, stepFrames = 1, channels = 1 } = {}) {
    Object.assign(this, { studio, rate, stepFrames, channels });
  }

  open() {
    const { rate, stepFrames, channels } = this;
    const dueFrames = () => Math.floor((this.studio.nowMs * rate) / 1000);
    let next = dueFrames();
    this.isOpen = true;
    this.openCount++;
    return {
      spec: {
        name: this.name,
        format: { rate, channels, encoding: 'f32le' },
        periodFrames: rate / 100,
      },
      read: (bytes, frames, reading) => {
        if (!this.isPlugged) throw new WavepipeError('DEVICE_LOST', 'The microphone has gone.');
        const ready = Math.max(dueFrames() - (dueFrames() % stepFrames) - next, 0);
        reading.frames = Math.min(ready, frames);
        reading.ageMs = (ready * 1000) / rate;
        bytes.set(
          new Uint8Array(
            Float32Array.from(
              { length: reading.frames * channels },
              (_, i) => ((i % channels ? -1 : 1) * (next + Math.floor(i / channels))) / SCALE,
            ).buffer,
          ),
        );
        next += reading.frames;
      },
      close: () => void (this.isOpen = false),
    };
  }
}
