import type { Host } from '../../monitor/host';
import type { Monitors } from '../subscribers';
import type { Call, EarlySends } from '../turn';
import { WARNING_MS } from '../../harm';
import { keepMoment, type Owner, readOwner } from '../probe/snapshot';
import { hashStack, type RawStack, toFrames } from '../../stack/capture/capture';
import { mix } from '../../util/hash';
import { type ApiUse, CallPicker, type Pick } from '../../detectors/calls/call-picker';
import { callerStack, isCalledByLoader, isStdio, pathsOf, type Point } from './wrapped-api';

/** A call that has ended, with those that it stands for. */
export interface Ended extends Pick {
  readonly startedAt: number;
  readonly endedAt: number;
  readonly waitMs: number;
  readonly earlySends: EarlySends | undefined;
}

type Entry = { -readonly [Key in Exclude<keyof Call, 'tally' | 'frames'>]: Call[Key] } & {
  stack: RawStack;
  isEstimated: boolean;
  /** What it stands for in the callbacks that were passed over. */
  otherCalls: number;
  otherMs: number;
};

const MAX_ENTRIES = 10_000;
const MAX_KNOWN_STACKS = 10_000;
const MAX_PATHS = 16;
const SWEPT_AT_CALL = 16;

/** Takes the stacks of the running callback's calls, inside their wrappers, and adds up those that are equal. */
export class CallRecorder {
  readonly picker: CallPicker;
  #entries: Entry[] = [];
  readonly #byStack = new Map<number, Entry>();
  readonly #lastByApi = new Map<ApiUse, Entry>();
  readonly #knownStacks = new Set<number>();
  #hasNewStack = false;

  constructor(
    private readonly host: Host,
    private readonly monitors: Monitors,
  ) {
    this.picker = new CallPicker(host.callbacks);
  }

  get since(): number {
    return this.#entries[0]?.startedAt ?? Infinity;
  }

  record(point: Point, first: unknown, ended: Ended): void {
    if (this.monitors.isModuleLoadingQuiet && isCalledByLoader(point)) return this.picker.giveBack(point.use);
    const { calls, totalMs, weight, startedAt, endedAt } = ended;
    const entry = this.#entryFor(point, first, ended);
    if (!entry) return;
    entry.endedAt = endedAt;
    entry.calls += calls;
    entry.durationMs += totalMs;
    entry.longestMs = Math.max(entry.longestMs, endedAt - startedAt);
    entry.waitMs += ended.waitMs;
    entry.earlySends ??= ended.earlySends;
    entry.isEstimated ||= calls > 1;
    entry.otherCalls += calls * (weight - 1);
    entry.otherMs += totalMs * (weight - 1);
    if (entry.paths.length < MAX_PATHS)
      entry.paths = [...new Set([...entry.paths, ...pathsOf(point, first)])];
    if (endedAt - startedAt < WARNING_MS) this.#lastByApi.set(point.use, entry);
  }

  /** The calls so far, each for itself alone. */
  peek(standsForOthers = false): Call[] {
    return this.#entries.map((entry) => {
      const [otherCalls, otherMs] = standsForOthers ? [entry.otherCalls, entry.otherMs] : [0, 0];
      const [count, totalMs] = [entry.calls + otherCalls, entry.durationMs + otherMs];
      const estimated = entry.isEstimated || otherCalls > 0;
      const tally = { count, totalMs, maxMs: entry.durationMs, estimated };
      return { ...entry, frames: toFrames(entry.stack), tally };
    });
  }

  /** For the end of a callback. */
  take(): Call[] {
    const taken = this.picker.endCallback();
    // A new stack may be a rare one, which is nothing like the callbacks that were passed over.
    const mayBeRare = this.#hasNewStack || this.#entries.length === 0;
    const isTypical = !taken?.isLoop && !mayBeRare;
    if (!isTypical) taken?.sampler.addSkipped(taken.weight - 1);
    if (mayBeRare) taken?.sampler.refund();
    if (this.#entries.length === 0) return [];

    for (const [use, entry] of this.#lastByApi) {
      entry.calls += use.calls;
      entry.durationMs += use.totalMs;
      entry.isEstimated ||= use.calls > 0;
    }
    const calls = this.peek(isTypical);
    this.#entries = [];
    this.#byStack.clear();
    this.#lastByApi.clear();
    this.#hasNewStack = false;
    return calls;
  }

  #firstOwner(): Owner | undefined {
    for (const monitor of this.monitors.running) {
      const owner = readOwner(this.host.thread, monitor);
      if (owner) return owner;
    }
    return undefined;
  }

  #entryFor(point: Point, first: unknown, { startedAt }: Ended): Entry | undefined {
    const { host, monitors } = this;
    if (this.#entries.length === 0) host.requests.dropClosed(SWEPT_AT_CALL);
    const owner = this.#firstOwner();
    if (!owner) return undefined;
    const stack = callerStack(point);
    const isToStdio = isStdio(point, first);
    const flags =
      Number(isToStdio) + 2 * Number(!!host.suppression.current()) + 4 * Number(!!owner.identity?.job);
    const key = mix(hashStack(stack, point.name), flags);
    const same = monitors.isExhaustive ? undefined : this.#byStack.get(key);
    if (same?.moment.owners[0]?.monitorId === owner.monitorId) return same;
    if (this.#entries.length === MAX_ENTRIES) return this.#byStack.get(key);

    const known = this.#knownStacks;
    if (known.size < MAX_KNOWN_STACKS && !known.has(key)) {
      known.add(key);
      this.#hasNewStack = true;
    }
    host.lifecycle.noteClosedServers(startedAt);
    const entry: Entry = {
      api: point.api,
      stack,
      moment: keepMoment(host.thread),
      isStdio: isToStdio,
      earlySends: undefined,
      startedAt,
      endedAt: startedAt,
      calls: 0,
      durationMs: 0,
      longestMs: 0,
      waitMs: 0,
      paths: [],
      isEstimated: false,
      otherCalls: 0,
      otherMs: 0,
    };
    this.#entries.push(entry);
    this.#byStack.set(key, entry);
    return entry;
  }
}
