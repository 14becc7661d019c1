import v8 from 'node:v8';
import type { LoopSample } from '../monitor/turn';
import { toFramesUnlessText } from '../stack/capture/capture';
import type { Frame } from '../stack/frame';
import { isRunningUserCode } from '../stack/frame-filter';
import { copyStack } from './stack-copy';

// The first promise hook leaves V8's async calls a little slower for good, so one blank sample is too few.
const BLANKS_IN_A_ROW = 3;
const MAX_BLANKS = 64;

/** Node's other place for running microtasks is native, and leaves no frame. */
function isBetweenMicrotasks(frames: readonly Frame[]): boolean {
  const top = frames[0]?.callSite;
  if (!top || top.isAsync) return true;
  const name = top.fileName === 'node:internal/process/task_queues' && top.functionName;
  return name === 'processTicksAndRejections' || name === 'runNextTicks';
}

/** What it calls to make its first promise is no likelier than anything else to have taken the time. */
function fromResumedFunction(frames: readonly Frame[]): readonly Frame[] {
  const resumed = frames.findLastIndex(isRunningUserCode);
  return resumed < 0 ? [] : frames.slice(resumed);
}

/**
 * In a tight `await` loop nearly every probe lands just before the function resumes, with its context but no
 * frames. The next promise that is made or settled shows the function.
 */
export class PromiseLoop {
  #blanks: LoopSample[] = [];
  #isKnownLoop = false;
  #unhook: (() => void) | undefined;

  /** Safe inside a probe: between two microtasks it interrupts nothing. */
  see(sample: LoopSample, mayMatter: boolean): void {
    if (sample.moment.suppressedBy || !isBetweenMicrotasks(sample.frames)) {
      // With a hook set, the probe may have landed in the very step that the hook is waiting for.
      if (!this.#unhook) this.#blanks = [];
      return;
    }
    if (this.#blanks.length < MAX_BLANKS) this.#blanks[this.#blanks.length] = sample;
    this.#isKnownLoop ||= mayMatter && this.#blanks.length >= BLANKS_IN_A_ROW;
    if (this.#isKnownLoop)
      this.#unhook ??= v8.promiseHooks.createHook({ init: this.#fill, settled: this.#fill }) as () => void;
  }

  /** For the end of a callback. */
  end(): void {
    this.#isKnownLoop = false;
    this.#takeBlanks();
  }

  #takeBlanks(): LoopSample[] {
    this.#unhook?.();
    const blanks = this.#blanks;
    this.#blanks = [];
    this.#unhook = undefined;
    return blanks;
  }

  readonly #fill = (): void => {
    try {
      const blanks = this.#takeBlanks();
      const frames = fromResumedFunction(toFramesUnlessText(copyStack(this.#fill)));
      for (const sample of blanks) sample.frames = frames;
    } catch {
      // Too little stack is left, and Node ends the process if a hook throws.
    }
  };
}
