import type { Settings } from '../../options';
import { detachFrame, type Frame, positionKey } from '../../stack/frame';
import type { Detection } from '../../policy/detection';
import type { Evidence } from '../../monitor/occurrence';

/** Shared with the watchdog, so that exactly one of the two threads reports a hang. */
export type HangClaim = Int32Array;
export const CLAIM = { running: 0, sending: 1, sent: 2, released: 3 } as const;

export interface HangDelivery {
  /** Cloned to the watchdog, where `sender` picks who gets it. */
  parcel: { sender: string };
  /** Run on the main thread, by a probe, when the watchdog asks. */
  review?: ((draft: unknown) => unknown) | undefined;
}

/** All that the watchdog needs to report a block while the main thread cannot. */
export interface HangNotice {
  monitorId: number;
  claim: HangClaim;
  evidence: Evidence;
  elapsedMs: number;
  /** How much longer it may run before it is a hang. */
  remainingMs: number;
  rules: Pick<Settings, 'ignore' | 'cooldownMs' | 'maxEventsPerHour'> & { appRoot: string };
  parcel: HangDelivery['parcel'];
}

export type PostHang = (notice: HangNotice, review: HangDelivery['review']) => void;

export interface HangTools {
  /** The main thread's answer, or undefined when none came. */
  review(draft: unknown): Promise<unknown>;
  /** For work that keeps this thread from waking, which would look like a frozen process. */
  whileBusy<Result>(work: () => Result): Result;
}

/** Gets a hang ready and returns what sends it, or nothing to leave it to the main thread. */
export type HangSender = (
  detection: Detection,
  parcel: never,
  tools: HangTools,
) => Promise<(() => Promise<boolean>) | undefined>;

export function newClaim(): HangClaim {
  return new Int32Array(new SharedArrayBuffer(4));
}

/** Ends the watchdog's chance to send. Gives the claim back if the watchdog was first. */
export function release(claim: HangClaim | undefined): HangClaim | undefined {
  if (!claim) return undefined;
  const state = Atomics.compareExchange(claim, 0, CLAIM.running, CLAIM.released);
  return state === CLAIM.sending || state === CLAIM.sent ? claim : undefined;
}

/** Evidence that can cross threads, and its distinct frames. */
export function detachEvidence(evidence: Evidence): { evidence: Evidence; frames: Frame[] } {
  const copies = new Map<string, Frame>();
  const detach = (frame: Frame): Frame => {
    const key = `${positionKey(frame)} ${frame.functionName} ${frame.isAsync}`;
    if (!copies.has(key)) copies.set(key, detachFrame(frame));
    return copies.get(key) as Frame;
  };
  const detached: Evidence =
    evidence.cause === 'call'
      ? { ...evidence, frames: evidence.frames.map(detach) }
      : {
          cause: 'stall',
          samples: evidence.samples.map(({ frames, weightMs, isLate, api }) => ({
            frames: frames.map(detach),
            weightMs,
            isLate,
            api,
          })),
        };
  return { evidence: detached, frames: [...copies.values()] };
}
