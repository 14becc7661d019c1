import { promiseHooks } from 'node:v8';
import type { LoopSample } from '../monitor/held-loop';
import { captureStack, MAX_FRAMES } from '../stack/capture';
import type { Frame } from '../stack/frame';
import { isRuntimeFile } from '../stack/frame-filter';

// The first promise hook leaves V8's async calls a little slower for good, so one blank sample is too few.
const BLANKS_IN_A_ROW = 3;

function isBetweenMicrotasks([top]: readonly Frame[]): boolean {
  return !top || top.isAsync || (isRuntimeFile(top.file) && top.functionName === 'processTicksAndRejections');
}

/** What it calls to make its first promise is no likelier than anything else to have taken the time. */
function fromResumedFunction(frames: readonly Frame[]): readonly Frame[] {
  const resumed = frames.findLastIndex((frame) => !frame.isAsync && !isRuntimeFile(frame.file));
  return resumed < 0 ? [] : frames.slice(resumed);
}

/**
 * In a tight `await` loop nearly every probe lands just before the function resumes, with its context but no
 * frames. The next promise that is made or settled shows the function.
 */
export class PromiseLoop {
  #blanks = 0;
  #waiting: LoopSample | undefined;
  #unhook: (() => void) | undefined;

  /** Safe inside a probe: between two microtasks it interrupts nothing. */
  see(sample: LoopSample, mayMatter: boolean): void {
    if (sample.excuse || !isBetweenMicrotasks(sample.frames)) {
      // Once a loop is known, it stays so until its callback ends.
      if (this.#blanks < BLANKS_IN_A_ROW) this.#blanks = 0;
      return;
    }
    if (++this.#blanks < BLANKS_IN_A_ROW || !mayMatter) return;
    this.#waiting = sample;
    this.#unhook ??= promiseHooks.createHook({ init: this.#fill, settled: this.#fill }) as () => void;
  }

  end(): void {
    this.#blanks = 0;
    this.#stopWaiting();
  }

  #stopWaiting(): void {
    this.#unhook?.();
    this.#waiting = this.#unhook = undefined;
  }

  readonly #fill = (): void => {
    try {
      const sample = this.#waiting;
      this.#stopWaiting();
      if (sample) sample.frames = fromResumedFunction(captureStack(this.#fill, MAX_FRAMES, false));
    } catch {
      // Too little stack is left, and Node ends the process if a hook throws.
    }
  };
}
