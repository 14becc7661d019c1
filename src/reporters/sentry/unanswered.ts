// The SDK's transport waits for an answer for ever, and that keeps the process alive. An app that has sent
// nothing itself must still exit, so a request that carries a detection is given up after a while.
import type { ClientRequest } from 'node:http';
import { engine } from '../../engine';
import { subscribe } from '../../util/guard';
import { setTimeout } from '../../util/runtime';

const REQUEST_SENT = 'http.client.request.start';
const ANSWER_WAIT_MS = 2000;

/** The transport gets an empty answer. It would count an error as a lost event, and send a report of that too. */
function giveUp(request: ClientRequest, hasResponse: boolean): void {
  const { IncomingMessage } = process.getBuiltinModule('node:http');
  if (request.socket && !hasResponse) request.emit('response', new IncomingMessage(request.socket));
  // Or the transport would take it for a kept connection that the server closed, and send the event again.
  request.reusedSocket = false;
  request.destroy();
}

/** Returns a function that stops it. */
export function giveUpUnanswered(endpoint: string, onGiveUp: () => void): () => void {
  const { pathname, search } = new URL(endpoint);
  const onRequest = (message: unknown): void => {
    const { request } = message as { request: ClientRequest };
    if (request.path !== pathname + search || engine().suppression.current() !== 'self') return;
    let hasResponse = false;
    // The loop may have been held meanwhile, so an answer that is already there gets its turn first.
    let timer = setTimeout(
      () => {
        timer = setTimeout(() => {
          onGiveUp();
          giveUp(request, hasResponse);
        }, ANSWER_WAIT_MS / 4).unref();
      },
      (ANSWER_WAIT_MS * 3) / 4,
    ).unref();
    // A response whose body never ends keeps the process alive too.
    request.once('response', () => (hasResponse = true)).once('close', () => timer.close());
  };
  return subscribe(REQUEST_SENT, onRequest);
}
