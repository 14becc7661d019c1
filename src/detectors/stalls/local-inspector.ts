import type Inspector from 'node:inspector';

/** An inspector session on the watched thread, which answers at once. Closing one resets V8's heap profiler. */
export class LocalInspector {
  readonly #session: Inspector.Session;
  #isConnected = false;

  constructor(private readonly inspector: typeof Inspector) {
    // Not in a probe: Node's constructor runs the iterator of arrays, which an app can replace.
    this.#session = new inspector.Session();
  }

  /**
   * Asks without `Debugger.enable`, which would stall the app. The request is invalid on purpose: V8 first
   * checks whether it is paused, and the error says which check failed.
   */
  isPaused(): boolean {
    let isPaused = false;
    this.#connected().post('Debugger.evaluateOnCallFrame', { callFrameId: '', expression: '' }, (error) => {
      isPaused = error?.message === 'Inspector error -32000: Invalid call frame id';
    });
    return isPaused;
  }

  /** While any session is open, V8 keeps what `console` was given, for a debugger that may attach later. */
  releaseLoggedValues(): void {
    if (this.inspector.url() === undefined) this.#connected().post('Runtime.discardConsoleEntries');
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
