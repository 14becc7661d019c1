import v8 from 'node:v8';
import type { ProbeSample } from './callback-samples';
import { copyStack, type StackCopy } from './stack-copy';

const createPromiseHook = v8.promiseHooks?.createHook;

// The first promise hook leaves V8's async calls a little slower for good, so one blank sample is too few.
const BLANKS_IN_A_ROW = 3;
// At most this many samples wait for an `await` loop's frames. Later ones stay without.
const MAX_BLANKS = 64;

/** Node's other place for running microtasks is native, and leaves no frame. */
function isBetweenMicrotasks(stack: StackCopy): boolean {
  if (typeof stack === 'string') return false;
  const top = stack[0];
  if (!top || top.isAsync) return true;
  const name = top.fileName === 'node:internal/process/task_queues' && top.functionName;
  return name === 'processTicksAndRejections' || name === 'runNextTicks';
}

/**
 * In a tight `await` loop nearly every probe lands just before the function resumes, with its context but no
 * frames. The next promise that is made or settled shows the function.
 */
export class PromiseLoop {
  #blanks: ProbeSample[] = [];
  #isKnownLoop = false;
  #unhook: (() => void) | undefined;

  /** Called for each sample. The hook is set only between two microtasks, where no code of the app's is running. */
  see(sample: ProbeSample, mayMatter: boolean): void {
    if (sample.activity.suppressedBy || !isBetweenMicrotasks(sample.stack)) {
      // With a hook set, the probe may have landed in the very step that the hook is waiting for.
      if (!this.#unhook) this.#blanks = [];
      return;
    }
    if (this.#blanks.length < MAX_BLANKS) this.#blanks[this.#blanks.length] = sample;
    this.#isKnownLoop ||= mayMatter && this.#blanks.length >= BLANKS_IN_A_ROW;
    if (this.#isKnownLoop)
      this.#unhook ??= createPromiseHook({ init: this.#fill, settled: this.#fill }) as () => void;
  }

  /** Called at the end of a callback. Removes the promise hook, if it is still set. */
  end(): void {
    this.#isKnownLoop = false;
    this.#takeBlanks();
  }

  #takeBlanks(): ProbeSample[] {
    this.#unhook?.();
    const blanks = this.#blanks;
    this.#blanks = [];
    this.#unhook = undefined;
    return blanks;
  }

  readonly #fill = (): void => {
    try {
      const blanks = this.#takeBlanks();
      const stack = copyStack(this.#fill);
      for (let index = 0; index < blanks.length; index++) {
        const sample = blanks[index] as ProbeSample;
        sample.stack = stack;
        sample.isOfNextMicrotask = true;
      }
    } catch {
      // Too little stack is left, and Node ends the process if a hook throws.
    }
  };
}
