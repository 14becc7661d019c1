import os from 'node:os';
import { SlotSet } from '../../util/patch';
import { compileWrapper } from '../../util/wrapper';

/** Node runs its exit hooks before it sends itself a signal that it has no listener for. */
function mayEndProcess(pid: unknown, signal: unknown): boolean {
  if (!signal || ![0, -1, process.pid, -process.pid].includes(Number(pid))) return false;
  const signals = Object.entries(os.constants.signals);
  return !signals.some(([name, number]) => number === signal && process.listenerCount(name) > 0);
}

/**
 * Calls `prepare` before the process may end in a way that need not run `exit` listeners, and `undo` if it
 * lives on. Returns a function that stops this.
 */
export function beforeAbruptExit(prepare: () => void, undo: () => void): () => void {
  const slots = new SlotSet();
  let isOn = true;
  const wrap = compileWrapper<{ name?: string; isSignal: boolean }>({
    before({ isSignal }, pid, signal) {
      if (!isOn || (isSignal && !mayEndProcess(pid, signal))) return undefined;
      prepare();
      return { isOpen: true };
    },
    after: (_, token) => token && undo(),
  });
  for (const method of ['_kill', 'reallyExit', 'execve'])
    slots.install(process, method, (original) => wrap(original, { isSignal: method === '_kill' }));
  return () => {
    isOn = false;
    slots.removeAll();
  };
}
