import { Policy } from '../policy/policy';
import { type Settings, shortestStallMs } from '../settings';
import type { ContextReader } from '../recording/probe/readers';
import type { HangWatch, Watcher } from '../recording/probe/thread-state';
import { findAppLayout } from '../stack/app-root';
import { runUntraced } from '../util/untraced';
import { DebugLog } from '../analysis/debug-log';
import { watchHangs } from './hang-plan';
import type { Host } from './host';
import type { Lens } from './lens';
import { Pipeline } from './pipeline';
import type { Reporter } from '../reporting/reporter';

let lastId = 0;

/** Takes what the detectors see to one reporter, under one set of options. */
export class Monitor implements Lens, Watcher {
  readonly id = ++lastId;
  readonly reader: ContextReader;
  readonly hangs: HangWatch | undefined;
  readonly log: DebugLog;
  readonly policy: Policy;
  readonly pipeline: Pipeline;
  readonly shortestStallMs: number;

  /** `onShortStall` hears of each stall that will be an issue if it keeps coming. */
  constructor(
    readonly host: Host,
    readonly settings: Settings,
    readonly reporter: Reporter,
    onShortStall: () => void,
  ) {
    const { explain, exhaustive: isStrict = false, expectsSdkPause = false } = reporter;
    this.log = new DebugLog(
      explain && ((message): void => host.suppression.runOwnStep(() => explain(message))),
    );
    const context = { settings, isStrict, expectsSdkPause, milestones: host.lifecycle };
    const layout = runUntraced(() => findAppLayout(settings.appRoot));
    this.policy = new Policy({ ...context, ...layout }, this.log.say);
    // A reporter of release 0.3.0 is its own reader.
    this.reader = reporter.reader ?? reporter;
    this.hangs = watchHangs(this.policy, reporter.hangDelivery);
    this.pipeline = new Pipeline(this, onShortStall);
    this.shortestStallMs = shortestStallMs(settings);
  }
}
