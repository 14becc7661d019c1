// The hot path: this runs around every synchronous call in the process.
import type { Host } from '../../monitor/host';
import type { Monitors } from '../../monitor/monitors';
import type { BlockingApi } from '../../policy/occurrence';
import type { Slot } from '../../util/patch';
import { now } from '../../util/runtime';
import { type AnyFunction, compileWrapper, type Token } from '../../util/wrapper';
import type { HangWatch } from '../hangs/hang-watch';
import type { Landing } from '../landing';
import { CallWait } from './call-wait';
import { beginIdleWait, endIdleWait, IDLE, isIdleWait } from './idle-wait';
import { callerFrames, isStdio, type Point, record } from './record';
import { Sampler } from './sampler';

export interface CallParts {
  host: Host;
  monitors: Monitors;
  hangs: HangWatch;
  landing: Landing;
}

export type Interception = { api: BlockingApi } & Partial<
  Pick<Point, 'isWriter' | 'mayHangUnseen' | 'mayBeIdle'>
>;
export type Intercept = (original: AnyFunction, slot: Slot, interception: Interception) => AnyFunction;

const ALWAYS_CAPTURED_MS = 1;
// Calls this close together are one loop of calls, and the time between them is no stall of its own.
const TIGHT_LOOP_GAP_MS = 0.005;

export function createInterceptor(parts: CallParts): Intercept {
  const { host, monitors, hangs, landing } = parts;
  const { timeline, suppression, callbacks } = host;
  const { call } = timeline;
  const counted = { until: 0 };
  const wait = new CallWait(host.cpuWait, now);

  function before(point: Point, _first: unknown, _second: unknown, isNew: boolean): Token | undefined {
    if (isNew || call.isOpen || !point.slot.isActive || monitors.running.length === 0) return undefined;
    if (point.mayBeIdle && isIdleWait(callerFrames(point))) return beginIdleWait(host, landing.flags);
    const excuse = suppression.currentQuickly();
    if (excuse !== undefined && (excuse === 'own' || !monitors.isExplaining)) return undefined;
    if (point.mayHangUnseen && hangs.post && !excuse) hangs.announceCall(point.api, callerFrames(point));
    call.api = point.api;
    call.wrapper = point.wrapper;
    call.startedAt = wait.begin();
    call.isOpen = true;
    return call;
  }

  function after(point: Point, token: Token | undefined, first: unknown): void {
    if (token === IDLE) return endIdleWait(host, landing.flags);
    landing.offer();
    if (token === undefined) return;
    const { startedAt } = call;
    const endedAt = now();
    const durationMs = endedAt - startedAt;
    const isAlwaysCaptured = durationMs >= ALWAYS_CAPTURED_MS || point.mayHangUnseen;
    call.startedAt = endedAt;
    if (
      durationMs >= monitors.minDurationMs &&
      !(durationMs < monitors.quietStdioMs && isStdio(point, first))
    ) {
      timeline.callMs += startedAt - counted.until < TIGHT_LOOP_GAP_MS ? endedAt - counted.until : durationMs;
      counted.until = endedAt;
    } else if (!isAlwaysCaptured && !monitors.isExplaining) return;
    const waitedMs = isAlwaysCaptured ? wait.end(startedAt, endedAt) : 0;
    callbacks.watch();
    const sample =
      isAlwaysCaptured || monitors.isExhaustive
        ? { count: 1, totalMs: durationMs, inCallback: 1 }
        : point.sampler.take(endedAt, durationMs, callbacks.id);
    if (sample === undefined) return;
    record(parts, point, { startedAt, endedAt, waitedMs, sample, first });
    call.startedAt = counted.until = now();
    timeline.callMs += counted.until - endedAt;
  }

  const wrap = compileWrapper({ before, after });
  return (original, slot, { api, isWriter = false, mayHangUnseen = false, mayBeIdle = false }) => {
    const point = {
      name: api.name,
      api,
      isWriter,
      mayHangUnseen,
      mayBeIdle,
      slot,
      sampler: new Sampler(),
      wrapper: original,
    };
    return (point.wrapper = wrap(original, point));
  };
}
