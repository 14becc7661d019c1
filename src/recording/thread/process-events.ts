// Follows the life of the process: servers that listen, requests, signals and the exit.
import type { ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import type { Server } from 'node:net';
import { captureStack } from '../../stack/capture/capture';
import { guard, subscribe } from '../../util/guard';
import { SlotSet } from '../../util/patch';
import { compileWrapper, SKIP, type Token } from '../../util/wrapper';
import type { Thread } from '../thread';

export interface ProcessListener {
  onRequest(): void;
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
    private readonly thread: Thread,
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

  /** A fallback, in case another package has replaced `process.emit` with a function that does not call ours. */
  readonly #onBeforeExit = guard(() => this.#onOutOfWork());
  readonly #onExit = guard(() => this.listener.onExit());
  readonly #currentJob = guard(() => this.thread.subscribers.currentJob());

  readonly #beforeEmit = (_: unknown, event: unknown): Token | undefined => {
    if (!this.#isOn) return undefined;
    if (ENDINGS.has(event)) this.thread.lifecycle.noteStopping();
    if (event !== 'beforeExit') return undefined;
    // Node emits it again when our work is done, and the app's listeners get that one.
    return this.#onOutOfWork() ? SKIP : undefined;
  };

  /** Says whether the package has given the event loop work again. If not, the running callback does not count. */
  #onOutOfWork(): boolean {
    if (this.listener.onOutOfWork()) return true;
    this.thread.suppression.setOutOfWork(true);
    this.thread.callbacks.watch();
    return false;
  }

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
      this.thread.lifecycle.noteListen();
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
      this.thread.requests.start(response);
      this.#onServing(server);
    },
    'http.server.response.finish': ({ response }: { response: ServerResponse }): void =>
      this.thread.requests.finish(response, this.#currentJob()),
  };

  readonly #onStream = guard((stream: ServerHttp2Stream): void => {
    if (!this.#isOn) return;
    this.#onRequest();
    // Before Node 24 the first async store slows every promise. Where there are scopes, the SDK has one already.
    this.thread.requests.startStream(stream, this.#currentJob() !== undefined);
  });

  #onRequest(): void {
    this.#hasTakenRequest = true;
    this.thread.suppression.dropInherited();
    // One read from a socket can hold several requests, and each is a callback of its own.
    this.thread.callbacks.end();
    this.listener.onRequest();
  }

  #onServing(server: Server): void {
    if (this.thread.lifecycle.noteServing(server))
      this.thread.subscribers.forEach((each) => each.stopWaitingForBoot());
  }
}
