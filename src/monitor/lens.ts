import type { Policy } from '../policy/policy';
import type { DebugLog } from '../analysis/debug-log';
import type { Host } from './host';
import type { Reporter } from '../reporting/reporter';

/** What a monitor looks at a turn with. Several monitors can look at the same turn, and see different blocks. */
export interface Lens {
  readonly id: number;
  readonly host: Host;
  readonly policy: Policy;
  readonly reporter: Reporter;
  readonly log: DebugLog;
}

/** The part that the watchdog has too. */
export type PlainLens = Pick<Lens, 'id' | 'policy' | 'log'>;
