// A dependency can bring its own copy of this package, of another release. Releases with different designs each have
// their own monitor, and share their suppression through the one that was made first.
//
// Release 0.3.0 takes whatever is under `FIRST_MONITOR` as its own monitor. So that key may never change, and what is
// put there has to offer all that 0.3.0 calls. test/compat/releases.test.js runs the real releases against it.
import type { Finding } from './analysis/finding';
import type { ContextReader } from './recording/probe/readers';
import type { Suppression } from './recording/thread/suppression';
import type { Reporter } from './reporting/reporter';
import type { Settings } from './settings';

type SharedSuppression = { -readonly [Key in 'run' | 'current' | 'dropInherited']: Suppression[Key] };

interface Monitor {
  readonly suppression: Suppression;
  subscribe(settings: Settings, reporter: Reporter): unknown;
  mark(target: object, method: PropertyKey, options?: object): unknown;
  keepWrappers(): void;
}

/** A reporter of release 0.3.0, which is its own reader. */
type OldReporter = Omit<Reporter, 'reader'> &
  ContextReader & { observeBlock?: (charge: object, isFinal: boolean) => void };

const FIRST_MONITOR = Symbol.for('sentry-blocking-detection.engine.3');

/** A finding in the form from which release 0.3.0 makes a span. */
function toOldCharge(finding: Finding): object {
  const { cause, site, requester, queued } = finding;
  const context = requester.isLeftOver ? undefined : requester.asyncContext.handle;
  const changed = { evidence: { cause }, requester: { ...requester, context }, queued: queued?.counter };
  return { block: { ...finding, ...changed }, site };
}

function toReporter(old: OldReporter): Reporter {
  const { observeBlock } = old;
  const observeLong: Reporter['observeLong'] = (findings, _, { isFinal }) =>
    findings.forEach((finding) => observeBlock?.(toOldCharge(finding), isFinal));
  return { ...old, reader: old, ...(observeBlock && { observeLong }) };
}

/** Gives a suppression whose `run` reaches the monitors of all releases in this thread, from now on `own` too. */
export function joinOtherReleases(own: Monitor): Pick<Suppression, 'run'> {
  const first = (Reflect.get(globalThis, FIRST_MONITOR) as { suppression: SharedSuppression } | undefined)
    ?.suppression;
  if (!first) {
    const value = {
      suppression: own.suppression,
      startMonitor: (settings: Settings, old: OldReporter) => own.subscribe(settings, toReporter(old)),
      mark: own.mark.bind(own),
      keepWrappers: own.keepWrappers.bind(own),
    };
    Reflect.defineProperty(globalThis, FIRST_MONITOR, { value, configurable: true });
    return own.suppression;
  }
  const { run } = first;
  first.run = (by, fn) => run(by, () => own.suppression.run(by, fn));
  // Work that was suppressed before now, such as a timer that keeps coming, is known to the first monitor alone.
  own.suppression.alsoFollow(first);
  return first;
}
