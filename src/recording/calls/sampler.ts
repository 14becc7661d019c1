// Decides which brief calls, those under 1 ms, get a stack. A stack costs many times what `existsSync` does.
//
// The rule: once an API has repeated a hundred known stacks, it gets one more for each second, for each 2 ms that
// its calls take, and for each 200 callbacks that call it. A callback is recorded whole or not at all, so that calls
// with the same cause are seen together. Calls that get no stack are still counted.
import { executionAsyncId } from 'node:async_hooks';
import { random } from '../../util/random';

const MAX_CREDIT = 100;
// No callback costs more credit than this, so that one loop does not hide the API's other call sites for minutes.
const MAX_PRICE = 20;
const CLOCK_MS_PER_STACK = 1000;
const CALL_MS_PER_STACK = 2;
const CALLBACKS_PER_STACK = 200;
const MAX_KNOWN_STACKS = 10_000;
// Node does not tell when a callback begins. A call is taken to begin one after this pause, or in another async id.
const NEW_CALLBACK_AFTER_MS = 1;
// Watching for a callback's end costs more than a brief call, so that is done only once calls have added up to this.
const WATCHED_FROM_MS = 0.5;
// A callback whose brief calls add up to this is a loop, and is recorded whatever the credit.
const LOOP_MS = 5;
// So many of an API's calls in one callback get a stack each. After that, there is one for each 2 ms of calls.
const EXACT_CALLS = { usual: 200, inLoop: 0, exhaustive: 10_000 };

/** What the sampler knows of one API. Only the sampler writes it. */
export class ApiUse {
  /** How many known stacks it may still take. */
  credit = MAX_CREDIT;
  lastCallbackAt = -Infinity;
  /** Its calls in the callbacks that were passed over since the last that was recorded. */
  passedOver = 0;
  /** The number of the callback that the fields below describe. */
  callback = 0;
  stacks = 0;
  /** Its calls since its last stack, and how long they may take before the next. */
  calls = 0;
  totalMs = 0;
  nextStackMs = 0;
}

/** The calls that one stack stands for. */
export interface Counted {
  readonly calls: number;
  readonly totalMs: number;
}

export class Sampler {
  /** Every callback is recorded, and every call gets a stack. */
  isExhaustive = false;
  /** Set while the running callback is recorded: the API that pays, and how many calls get a stack each. */
  #recording: { payer: ApiUse; exactCalls: number } | undefined;
  #isPassingOver = false;
  #callback = 1;
  #asyncId = 0;
  #lastCallAt = -Infinity;
  #briefMs = 0;
  #stacks = 0;
  #hasNewStack = false;
  readonly #knownStacks = new Set<number>();

  constructor(private readonly watchCallbackEnd: () => void) {}

  /** The last callback that made a call was not recorded. */
  get isPassingOver(): boolean {
    return this.#isPassingOver;
  }

  /** The running callback resembles those that were passed over, since it is no loop and has no new stack. */
  get isTypical(): boolean {
    return !this.#hasNewStack && this.#briefMs < LOOP_MS;
  }

  /** Counts a brief call, and says whether it gets a stack. */
  wantsStack(use: ApiUse, startedAt: number, durationMs: number): boolean {
    this.noteCall(use, startedAt, durationMs);
    this.#catchUp(use);
    use.calls++;
    use.totalMs += durationMs;
    use.credit += durationMs / CALL_MS_PER_STACK;
    this.#briefMs += durationMs;
    if (!this.#recording) {
      if (this.#briefMs >= WATCHED_FROM_MS) this.watchCallbackEnd();
      if (this.#briefMs < LOOP_MS) return false;
      this.#recording = { payer: use, exactCalls: EXACT_CALLS.inLoop };
    }
    return use.stacks < this.#recording.exactCalls || use.totalMs >= use.nextStackMs;
  }

  /** Any other call always gets a stack. It is only noted here, since it may be the first call of its callback. */
  noteCall(use: ApiUse, startedAt: number, durationMs: number): void {
    const asyncId = executionAsyncId();
    const isFirst = asyncId !== this.#asyncId || startedAt - this.#lastCallAt > NEW_CALLBACK_AFTER_MS;
    this.#asyncId = asyncId;
    this.#lastCallAt = startedAt + durationMs;
    if (isFirst && !this.#recording) this.#beginCallback(use, startedAt);
  }

  /** Gives the API's calls in this callback since its last stack, and starts to count afresh. */
  takeCalls(use: ApiUse): Counted {
    const counted = { calls: use.calls, totalMs: use.totalMs };
    use.calls = 0;
    use.totalMs = 0;
    // The gap is random, because with a fixed gap a loop with two call sites could show only one of them.
    use.nextStackMs = CALL_MS_PER_STACK * (0.25 + 1.5 * random());
    return counted;
  }

  /** Gives the number of the API's calls in the callbacks that were passed over, and starts to count afresh. */
  takePassedOver(use: ApiUse): number {
    const { passedOver } = use;
    use.passedOver = 0;
    return passedOver;
  }

  /** Counts a brief call's stack against its API. The module loader's stacks are not counted, and so are free. */
  noteStack(use: ApiUse, stackId: number): void {
    use.stacks++;
    this.#stacks++;
    if (this.#knownStacks.size === MAX_KNOWN_STACKS || this.#knownStacks.has(stackId)) return;
    this.#knownStacks.add(stackId);
    this.#hasNewStack = true;
  }

  /** Called after a stack was taken, so that the time for that is not mistaken for a pause between callbacks. */
  resume(at: number): void {
    this.#lastCallAt = at;
  }

  endCallback(): void {
    const payer = this.#recording?.payer;
    // The price varies, or the samples could keep step with the app's requests.
    const price = this.#hasNewStack ? 0 : Math.min(this.#stacks, MAX_PRICE) * (0.5 + random());
    if (payer) payer.credit = Math.max(-MAX_PRICE, payer.credit - price);
    this.#recording = undefined;
    this.#lastCallAt = -Infinity;
    this.#stacks = 0;
    this.#hasNewStack = false;
    this.#nextCallback();
  }

  #beginCallback(use: ApiUse, at: number): void {
    const sinceMs = at - use.lastCallbackAt;
    const wasQuiet = sinceMs > CLOCK_MS_PER_STACK;
    use.lastCallbackAt = at;
    use.credit = Math.min(MAX_CREDIT, use.credit + sinceMs / CLOCK_MS_PER_STACK + 1 / CALLBACKS_PER_STACK);
    this.#isPassingOver = use.credit <= 0 && !wasQuiet && !this.isExhaustive;
    if (this.#isPassingOver) return;
    this.#recording = { payer: use, exactCalls: EXACT_CALLS[this.isExhaustive ? 'exhaustive' : 'usual'] };
    // The calls that were counted up to here may have been other callbacks'.
    this.#nextCallback();
    this.#catchUp(use);
    // What a burst has left behind is not to be counted to a call that comes long after it.
    if (wasQuiet) use.passedOver = 0;
  }

  #nextCallback(): void {
    this.#callback++;
    this.#briefMs = 0;
  }

  /** An API's counts move on to the running callback at its first call there, so that no list of APIs is needed. */
  #catchUp(use: ApiUse): void {
    if (use.callback === this.#callback) return;
    use.callback = this.#callback;
    use.passedOver += use.calls;
    use.stacks = 0;
    use.calls = 0;
    use.totalMs = 0;
    use.nextStackMs = 0;
  }
}
