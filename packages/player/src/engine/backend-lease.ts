import type { Backend } from '../backends/backend.js';
import type { BackendName } from '../shared/backend-names.js';

/** What the engine needs from the thread that it runs on. */
export interface Platform {
  loadBackend(name?: BackendName): Promise<Backend>;
  /** Whether the thread has real-time priority. */
  isRealtime(): boolean;
}

/** Loads a back end when it is first needed, and keeps it until `dispose`. */
export class BackendLease {
  backend: Backend | undefined;

  readonly #platform: Platform;
  readonly #name: BackendName | undefined;

  constructor(platform: Platform, name: BackendName | undefined) {
    this.#platform = platform;
    this.#name = name;
  }

  async load(): Promise<Backend> {
    return (this.backend ??= await this.#platform.loadBackend(this.#name));
  }

  dispose(): void {
    const { backend } = this;
    this.backend = undefined;
    backend?.dispose?.();
  }
}
