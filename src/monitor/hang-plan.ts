import type { Milestones } from '../analysis/boot';
import type { Policy } from '../policy/policy';
import type { Settings } from '../settings';
import type { HangWatch } from '../recording/probe/thread-state';
import type { HangDelivery } from '../reporting/reporter';

/** All that the watchdog needs to judge and send one monitor's hangs. It is plain data, and a probe clones it. */
export interface HangPlan {
  settings: Settings;
  appRoot: string;
  entryScript: string | undefined;
  initAt: number;
  /** These three are changed in place, so each clone has them as they are then. */
  milestones: Milestones;
  budget: { readonly spentUntil: number };
  delivery: HangDelivery;
}

/** Undefined for a monitor that sends no hang early. */
export function watchHangs(
  { context, throttle }: Policy,
  delivery: HangDelivery | undefined,
): HangWatch | undefined {
  const { settings, appRoot, entryScript, milestones, boot } = context;
  if (!delivery || !settings.hangThresholdMs || !settings.stallThresholdMs) return undefined;
  const plan: HangPlan = {
    settings: structuredClone({ ...settings, onDetection: undefined }),
    appRoot,
    entryScript,
    initAt: boot.initAt,
    milestones,
    budget: throttle.budget,
    delivery,
  };
  return { thresholdMs: settings.hangThresholdMs, plan, claims: {} };
}
