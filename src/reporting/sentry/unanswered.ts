// The SDK's transport waits for an answer for ever, and that keeps the process alive. A script that has sent
// nothing itself must still exit. So after a while, a request that carries a detection stops holding the process,
// and it is given up only once the process has nothing else to do.
import type { ClientRequest } from 'node:http';
import { blockingMonitor } from '../../blocking-monitor';
import { guard, subscribe } from '../../util/guard';
import { setImmediate, setInterval } from '../../util/runtime';

const REQUEST_SENT = 'http.client.request.start';
// The wait is counted in several steps, so that time in which the event loop was held uses up only one.
const STEP_MS = 500;
const STEPS_HOLDING_PROCESS = 4;
// Node lists stdin, stdout and stderr whether or not they keep the process alive.
const NO_SIGN_OF_WORK = new Set(['PipeWrap', 'TTYWrap', 'ConnectWrap']);

/** The transport gets an empty answer. It would count an error as a lost event, and send a report of that too. */
function giveUp(request: ClientRequest): void {
  const { IncomingMessage } = process.getBuiltinModule('node:http');
  const hasResponse = !!(request as { res?: unknown }).res;
  if (request.socket && !hasResponse) request.emit('response', new IncomingMessage(request.socket));
  // Otherwise the transport would take this for a kept connection that the server closed, and send the event again.
  request.reusedSocket = false;
  request.destroy();
}

/** Follows the requests that carry detections to one endpoint. */
export class Unanswered {
  readonly stop: () => void;
  /** The requests that no longer keep the process alive. */
  readonly #overdue = new Set<ClientRequest>();

  /** `onGiveUp` is called just before any are given up. */
  constructor(
    endpoint: string,
    private readonly onGiveUp: () => void,
  ) {
    const { pathname, search } = new URL(endpoint);
    this.stop = subscribe(REQUEST_SENT, ({ request }: { request: ClientRequest }) => {
      if (request.path === pathname + search && blockingMonitor().suppression.current() === 'self')
        this.#follow(request);
    });
  }

  /** Called when the process has run out of work. Says whether giving up gives the event loop another turn. */
  giveUpOverdue(): boolean {
    if (this.#overdue.size === 0) return false;
    const requests = [...this.#overdue];
    this.#overdue.clear();
    this.onGiveUp();
    requests.forEach(giveUp);
    setImmediate(() => undefined);
    return true;
  }

  #follow(request: ClientRequest): void {
    let steps = 0;
    const timer = setInterval(() => {
      if (++steps < STEPS_HOLDING_PROCESS) return;
      request.socket?.unref();
      this.#overdue.add(request);
      if (request.socket?.connecting && this.#areOnlyConnectsLeft()) this.giveUpOverdue();
    }, STEP_MS).unref();
    // The host's name can wait long in a starved thread pool, and the server has had no chance until then.
    const restart = guard(() => {
      steps = 0;
      request.socket?.ref();
      this.#overdue.delete(request);
    });
    const forget = guard(() => {
      timer.close();
      this.#overdue.delete(request);
    });
    if (request.socket?.connecting) request.socket.once('lookup', restart);
    request.once('close', forget);
  }

  /** An attempt to connect holds the process even from a socket that does not, so Node never says that it is idle. */
  #areOnlyConnectsLeft(): boolean {
    // A server on a socket file and a child's channel to its parent are listed as pipes too.
    if (blockingMonitor().thread.lifecycle.isListening || process.listenerCount('message') > 0) return false;
    return process.getActiveResourcesInfo().every((name) => NO_SIGN_OF_WORK.has(name));
  }
}
