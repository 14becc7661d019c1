// Follows the life of the process: servers that listen, requests, signals and the exit.
import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Server } from 'node:net';
import type { Host } from '../../monitor/host';
import { captureStack } from '../../stack/capture/capture';
import { guard, subscribe } from '../../util/guard';
import { SlotSet } from '../../util/patch';
import { compileWrapper, SKIP, type Token } from '../../util/wrapper';

export interface ProcessListener {
  onRequest(): void;
  currentJob(): object | undefined;
  /** The first listen or request. */
  onServing(): void;
  /** The event loop is empty. Returns whether that has given it work again. */
  onOutOfWork(): boolean;
  onExit(): void;
}

const ENDINGS = new Set<unknown>(['SIGTERM', 'SIGINT', 'exit']);

export class ProcessEvents {
  readonly #slots = new SlotSet();
  readonly #http2Servers = new WeakSet<Server>();
  #unsubscribers: (() => void)[] = [];
  #isOn = false;
  #hasTakenRequest = false;

  constructor(
    private readonly host: Host,
    private readonly listener: ProcessListener,
  ) {}

  follow(isOn: boolean): void {
    if (isOn === this.#isOn) return;
    this.#isOn = isOn;
    this.#unsubscribers.forEach((unsubscribe) => unsubscribe());
    const channels = isOn ? Object.entries(this.#channels) : [];
    this.#unsubscribers = channels.map(([name, subscriber]) => subscribe<never>(name, subscriber));
    process[isOn ? 'on' : 'off']('beforeExit', this.#onBeforeExit);
    process[isOn ? 'on' : 'off']('exit', this.#onExit);
    // A listener of our own would change what a signal does, and could not keep `beforeExit` from coming twice.
    if (isOn)
      this.#slots.install(process, 'emit', (original) =>
        compileWrapper({ before: this.#beforeEmit })(original, {}),
      );
    else this.#slots.removeAll();
  }

  /** For when another package has replaced `process.emit` with one that does not call ours. */
  readonly #onBeforeExit = guard(() => this.listener.onOutOfWork());
  readonly #onExit = guard(() => this.listener.onExit());

  readonly #beforeEmit = (_: unknown, event: unknown): Token | undefined => {
    const { host } = this;
    if (!this.#isOn) return undefined;
    if (ENDINGS.has(event)) host.lifecycle.noteStopping();
    if (event !== 'beforeExit') return undefined;
    // Node emits it again when our work is done, and the app's listeners get that one.
    if (this.listener.onOutOfWork()) return SKIP;
    host.suppression.setOutOfWork(true);
    host.callbacks.watch();
    return undefined;
  };

  /**
   * V8 indexes a script's lines for the first stack trace through it, at about a millisecond a megabyte. Taking
   * a stack here has that done for the running scripts, at a time when no request has to wait for it.
   */
  readonly #onWillListen = (): void => {
    if (!this.#hasTakenRequest) captureStack(this.#onWillListen);
  };

  readonly #channels = {
    'tracing:net.server.listen:asyncStart': this.#onWillListen,
    'tracing:net.server.listen:asyncEnd': ({ server }: { server: Server }): void => {
      this.host.lifecycle.noteListen();
      this.#onServing(server);
      // Before Node 22.17 there is no channel for HTTP/2 requests.
      if (!('updateSettings' in server) || this.#http2Servers.has(server)) return;
      this.#http2Servers.add(server.prependListener('stream', this.#onStream));
    },
    'http.server.request.start': ({
      server,
      response,
    }: {
      server: Server;
      response: ServerResponse;
    }): void => {
      this.#onRequest();
      this.host.requests.start(response);
      this.#onServing(server);
    },
    'http.server.response.finish': ({ response }: { response: ServerResponse }): void =>
      this.host.requests.finish(response, this.listener.currentJob()),
  };

  readonly #onStream = guard((stream: ServerHttp2Stream): void => {
    if (!this.#isOn) return;
    this.#onRequest();
    this.host.requests.startStream(stream);
  });

  #onRequest(): void {
    this.#hasTakenRequest = true;
    this.host.suppression.dropInherited();
    // One read from a socket can hold several requests, and each is a callback of its own.
    this.host.callbacks.end();
    this.listener.onRequest();
  }

  #onServing(server: Server): void {
    if (this.host.lifecycle.noteServing(server)) this.listener.onServing();
  }
}
