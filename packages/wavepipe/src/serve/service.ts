import { readAudio } from '@wavepipe/codecs/containers';
import { VERSION, WavepipeError } from '@wavepipe/core';
import { involvesOutput, type Output, StreamSink, StreamSource } from '@wavepipe/player';
import { type Host, Hub, type HubOptions } from '@wavepipe/transport/server';
import { mayBePulse, type OutputChoice, Outputs } from './outputs.js';

/** What only the owner of a service can do or know. */
export type Lifecycle = Pick<Host, 'quit' | 'origin' | 'retire'>;

/** Connects the protocol's server end to the player package. No other code knows both. */
export class Service {
  readonly hub: Hub;
  /** Whether an echo canceller has failed before its first frame, as when its files are missing. */
  hasFailedToLoad = false;

  readonly #outputs: Outputs;
  #closing: Promise<void> | undefined;

  /** Takes over `output`. */
  constructor(output: Output, options: HubOptions, lifecycle: Lifecycle) {
    this.#outputs = new Outputs(output, options.limits);
    const host: Host = {
      ...lifecycle,
      version: VERSION,
      get device() {
        return output.status;
      },
      openSink: (request, events) =>
        this.#onOutput(request, (chosen, release) => {
          const onClose: typeof events.onClose = (...outcome) => {
            release();
            events.onClose(...outcome);
          };
          return new StreamSink(chosen, request, { ...events, onClose });
        }),
      openRecorder: (request, events) => {
        const pulseSink = involvesOutput(request) ? request.pulseSink : undefined;
        // If the output is a file, it does not tell which back end the inputs have.
        const isOnServer =
          mayBePulse(output.status) || output.settings.backend !== output.cardBackend;
        const pulseDevice =
          isOnServer && request.device === undefined ? request.pulseSource : undefined;
        return this.#onOutput({ pulseSink }, (chosen, release) => {
          const onClose: typeof events.onClose = (reason, frames, lostFrames) => {
            if (frames === 0) this.#noteFailure(reason);
            release();
            events.onClose(reason, frames, lostFrames);
          };
          return new StreamSource(chosen, { ...request, pulseDevice }, { ...events, onClose });
        });
      },
      readWav: readAudio,
      devices: (direction) => output.devices(direction),
      switchDevice: (device) => this.#outputs.switchTo(device),
    };
    this.hub = new Hub(host, options);
    output.on('device', this.#onDevice);
  }

  /** Stops every stream, closes the devices, and then tells the clients. */
  close(reason = shutDown()): Promise<void> {
    return (this.#closing ??= this.#close(reason));
  }

  /** Drops the clients without waiting for the device, for when closing the device hangs. */
  dropClients(): void {
    this.hub.dropClients(shutDown());
  }

  #onOutput<T>(choice: OutputChoice, open: (output: Output, release: () => void) => T): T {
    const { output, release } = this.#outputs.use(choice);
    try {
      return open(output, release);
    } catch (error) {
      this.#noteFailure(error);
      release();
      throw error;
    }
  }

  #noteFailure(reason: unknown): void {
    this.hasFailedToLoad ||= reason instanceof WavepipeError && reason.code === 'ENGINE_FAILED';
  }

  async #close(reason: WavepipeError): Promise<void> {
    await this.hub.stopStreams(reason);
    this.#outputs.own.off('device', this.#onDevice);
    await this.#outputs.close();
    this.hub.dropClients(reason);
  }

  readonly #onDevice = () => this.hub.noteDeviceChange();
}

function shutDown(): WavepipeError {
  return new WavepipeError(
    'PLAYER_GONE',
    'The player was told to quit. Connect again to start a new one.',
  );
}
