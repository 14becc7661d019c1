import { Worker } from 'node:worker_threads';
import { SlotSet } from '../../util/patch';

/** Calls `prepare` before this thread terminates a worker. Returns a function that stops this. */
export function beforeTermination(prepare: (threadId: number) => void): () => void {
  const slots = new SlotSet();
  slots.install(
    Worker.prototype,
    'terminate',
    (original, slot) =>
      ({
        terminate(this: unknown, ...args: never[]): unknown {
          try {
            if (slot.isActive) prepare((this as Worker).threadId);
          } catch {
            // The app's call goes ahead, and fails in its own way if `this` is no worker.
          }
          return Reflect.apply(original, this, args);
        },
      }).terminate,
  );
  return () => slots.removeAll();
}
