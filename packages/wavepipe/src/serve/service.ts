import { readAudio } from '@wavepipe/codecs/containers';
import { VERSION, WavepipeError } from '@wavepipe/core';
import { type Output, StreamSink, StreamSource } from '@wavepipe/player';
import { type Host, Hub, type HubOptions } from '@wavepipe/transport';

/** The one place that joins the transport to the player. */
export class Service {
  readonly hub: Hub;

  readonly #output: Output;
  #closing: Promise<void> | undefined;

  /** Takes over `output`. `onQuit` is called when a client asks the player to end. */
  constructor(output: Output, options: HubOptions, onQuit: () => void) {
    const host: Host = {
      version: VERSION,
      get device() {
        return output.status;
      },
      openSink: (request, events) => new StreamSink(output, request, events),
      readWav: readAudio,
      openSource: (request, events) => new StreamSource(output, request, events),
      devices: (direction) => output.devices(direction),
      switchDevice: (device) => output.switchTo(device),
      quit: onQuit,
    };
    this.hub = new Hub(host, options);
    this.#output = output;
    output.on('device', this.#onDevice);
  }

  /** Silences every stream, closes the device, and then tells the clients. */
  close(reason = shutDown()): Promise<void> {
    return (this.#closing ??= this.#close(reason));
  }

  /** Tells the clients now, for when the device will not close. */
  dropClients(): void {
    this.hub.dropClients(shutDown());
  }

  async #close(reason: WavepipeError): Promise<void> {
    await this.hub.stopStreams(reason);
    this.#output.off('device', this.#onDevice);
    await this.#output.release();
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
