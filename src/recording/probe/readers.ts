// Each reporter has a reader, which says whose code is running. Readers run in probes, so all are in this folder.
import type { AsyncLocalStorage } from 'node:async_hooks';
import { storeOf } from './built-ins';

/** Which request or job a context belongs to. */
export interface Identity {
  /** The HTTP request. It stays the same in every scope that is opened inside it. */
  readonly request: unknown;
  /** The request's or job's own scope, or else the job's root span. Undefined outside any. */
  readonly job: object | undefined;
  /** `job` is a span. */
  readonly isSpan?: boolean;
  /** Its request is in flight. */
  readonly isAnswering: boolean;
}

/** `Handle` is what a reporter needs to know of the code that blocked. */
export interface ContextReader<Handle = unknown> {
  /** Undefined when the running code is not this reporter's concern. */
  readContext(): Handle | undefined;
  /** Undefined, or left out, where requests get no context of their own. */
  identify?(handle: Handle): Identity | undefined;
  /** A copy that later changes by the app do not reach. */
  keepContext?(handle: Handle): Handle;
  /** Called at the end of a callback. Adds to the copy what the rest of the callback set on its job's own scope. */
  updateContext?(kept: Handle, job: object): Handle;
  /** Values that change when the app turns to other work within one context, such as the user. */
  marksOf?(handle: Handle): readonly unknown[];
  /** What the watchdog needs of a context, and of the reporter as it is now, to send a hang. Plain data. */
  describeContext?(handle: Handle): object;
  describeReporter?(): object;
}

/** The reader of a reporter that gets the detections of all the thread's code. */
export class WholeThreadReader implements ContextReader<true> {
  isOn = true;

  readContext(): true | undefined {
    return this.isOn || undefined;
  }
}

/** The reader of a test helper, which gets the detections of the code whose async store lists `member`. */
export class MemberReader implements ContextReader<true> {
  constructor(
    private readonly storage: AsyncLocalStorage<readonly object[]>,
    private readonly member: object,
  ) {}

  readContext(): true | undefined {
    const members = storeOf(this.storage) ?? [];
    for (let index = 0; index < members.length; index++) if (members[index] === this.member) return true;
    return undefined;
  }
}
