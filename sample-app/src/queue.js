import { EventEmitter, on } from 'node:events';
import * as Sentry from 'sentry-blocking-detection/node';

// It stands in for a queue such as BullMQ's, so that the demo needs no Redis.
const queue = new EventEmitter();

export function enqueue(name) {
  queue.emit('job', name);
}

/** Runs the jobs one after another. Each has a scope of its own, which gives its events their name. */
export async function consume(handlers) {
  for await (const [name] of on(queue, 'job')) {
    await Sentry.withIsolationScope(async (scope) => {
      scope.setTransactionName(name);
      try {
        await handlers[name]();
      } catch (error) {
        Sentry.captureException(error);
      }
    });
  }
}
