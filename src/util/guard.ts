// An error that leaves a timer, a tick, a channel's subscriber or a listener ends the app's process. So every
// function that Node or the SDK calls by itself goes through `guard`.
import diagnosticsChannel from 'node:diagnostics_channel';

const { apply } = Reflect;
let onFault: ((error: unknown) => void) | undefined;

/** `listener` hears of each error that a guard catches. */
export function listenForFaults(listener: (error: unknown) => void): void {
  onFault = listener;
}

export function reportFault(error: unknown): void {
  try {
    onFault?.(error);
  } catch {
    // Too little stack is left, or whatever broke the first time broke the listener too.
  }
}

/** Gives a function that returns undefined where `run` throws. */
export function guard<Args extends unknown[], Result>(
  run: (...args: Args) => Result,
): (...args: Args) => Result | undefined {
  return (...args) => {
    try {
      return apply(run, undefined, args);
    } catch (error) {
      reportFault(error);
      return undefined;
    }
  };
}

/** Subscribes to a diagnostics channel. Returns a function that unsubscribes. */
export function subscribe<Message>(name: string, subscriber: (message: Message) => void): () => void {
  const guarded = guard(subscriber) as (message: unknown) => void;
  diagnosticsChannel.subscribe(name, guarded);
  return () => void diagnosticsChannel.unsubscribe(name, guarded);
}
