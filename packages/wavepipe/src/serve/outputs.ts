import { statSync } from 'node:fs';
import { type DeviceStatus, isFileDevice, quote, WavepipeError } from '@wavepipe/core';
import { Output, resolveOutput } from '@wavepipe/player';
import { limitError, type Limits } from '@wavepipe/transport';

/** What a stream says about where it should play. */
export interface OutputChoice {
  readonly device?: string;
  /** The client's `PULSE_SINK`. */
  readonly pulseSink?: string;
}

/** One stream's use of an output. */
export interface OutputUse {
  readonly output: Output;
  release(): void;
}

interface Usage {
  users: number;
  /** For a `file:` output, the file that was at its path when a stream last ended. */
  inode?: bigint;
}

/** Whether a back end is `pulse`, or has not been chosen yet and may turn out to be. */
export const mayBePulse = ({ backend }: DeviceStatus) =>
  backend === 'pulse' || backend === 'default';

/** Identifies the file that is now at a `file:` output's path, if there is one. */
function inodeOf({ settings }: Output): bigint | undefined {
  try {
    return statSync(settings.device!.slice('file:'.length), { bigint: true }).ino;
  } catch {
    return undefined;
  }
}

/**
 * A player's own output, and those that its streams have asked for. An unused one closes its device
 * as any idle output does, but is kept until its place is needed, so a file goes on where it ended.
 */
export class Outputs {
  readonly own: Output;

  readonly #limits: Limits;
  /** The other outputs. The one that was used longest ago comes first. */
  readonly #others = new Map<Output, Usage>();

  /** Takes over `own`. */
  constructor(own: Output, limits: Limits) {
    this.own = own;
    this.#limits = limits;
  }

  /** Throws if the output would be past the limit. */
  use(choice: OutputChoice): OutputUse {
    const output = this.#find(choice);
    const usage = this.#others.get(output);
    if (!usage) return { output, release() {} };
    usage.users++;
    this.#others.delete(output);
    this.#others.set(output, usage);
    const release = () => {
      usage.users--;
      if (output.settings.backend === 'file') usage.inode = inodeOf(output);
    };
    return { output, release };
  }

  /** Moves the player's own output. Two outputs on one file would overwrite each other's audio. */
  async switchTo(device: string | undefined): Promise<void> {
    const wanted = resolveOutput({ backend: this.own.cardBackend, device: device ?? '' });
    const [other, usage] = [...this.#others].find(([output]) => output.isAt(wanted)) ?? [];
    if (other && wanted.backend === 'file') {
      if (usage!.users > 0)
        throw new WavepipeError('DEVICE_BUSY', `A sound is playing to ${quote(wanted.device)}.`);
      this.#drop(other);
    }
    await this.own.switchTo(device);
  }

  async close(): Promise<void> {
    await Promise.all([this.own, ...this.#others.keys()].map((output) => output.release()));
  }

  #find({ device, pulseSink }: OutputChoice): Output {
    const { own } = this;
    const { latencyMs, deviceTimeoutMs } = own.settings;
    // As in libpulse, the variable only changes what the default is.
    const usesDefault = device === undefined && own.settings.device === undefined;
    const pulseDevice = usesDefault && mayBePulse(own.status) ? pulseSink : undefined;
    if (device === undefined && pulseDevice === undefined) return own;

    const options = { device: device ?? '', backend: own.cardBackend, latencyMs, deviceTimeoutMs };
    const wanted = resolveOutput(options);
    // The right to play to a file was checked by that prefix.
    if (wanted.backend === 'file' && !isFileDevice(options.device)) {
      const message = `This player's back end only writes files, so it has no device ${quote(device)}.`;
      throw new WavepipeError('NO_DEVICE', message);
    }
    const all = [own, ...this.#others.keys()];
    const found = all.find((output) => output.isAt({ ...wanted, pulseDevice }));
    if (found && !this.#hasLostItsFile(found)) return found;

    if (found) this.#drop(found);
    else if (all.length >= (this.#limits.maxOutputs ?? Infinity)) this.#dropUnused(all.length + 1);
    const output = Output.acquire(options, pulseDevice);
    this.#others.set(output, { users: 0 });
    return output;
  }

  /** An unused output keeps its file open, and would go on writing to it after a `mv` or an `rm`. */
  #hasLostItsFile(output: Output): boolean {
    const usage = this.#others.get(output);
    if (usage?.users !== 0 || output.settings.backend !== 'file') return false;
    return usage.inode === undefined || usage.inode !== inodeOf(output);
  }

  #dropUnused(wantedCount: number): void {
    const [unused] = [...this.#others].find(([, { users }]) => users === 0) ?? [];
    if (!unused)
      throw limitError(this.#limits, 'maxOutputs', `That would make ${wantedCount} outputs`);
    this.#drop(unused);
  }

  #drop(output: Output): void {
    this.#others.delete(output);
    void output.release();
  }
}
