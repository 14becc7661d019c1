import type Inspector from 'node:inspector';

/** An inspector session on the watched thread, which answers at once. Closing one resets V8's heap profiler. */
export class LocalInspector {
  readonly #session: Inspector.Session;
  #isConnected = false;

  constructor(private readonly inspector: typeof Inspector) {
    this.#session = new inspector.Session();
  }

  get hasPort(): boolean {
    return this.inspector.url() !== undefined;
  }

  /** While any session is open, V8 keeps what `console` was given, for a debugger that may attach later. */
  releaseLoggedValues(): void {
    if (!this.hasPort) this.#connected().post('Runtime.discardConsoleEntries');
  }

  close(): void {
    this.#session.disconnect();
  }

  #connected(): Inspector.Session {
    if (!this.#isConnected) this.#session.connect();
    this.#isConnected = true;
    return this.#session;
  }
}
