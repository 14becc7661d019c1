// A dependency can bring its own copy of this package, of another release. Copies of one design share an engine.
// Where designs differ, each has its own, and they meet at the engine that was made first.
//
// Release 0.3.0 fixed how: it takes whatever is under `FIRST_ENGINE` as its engine, and suppresses by calling that
// engine's `suppression.run('app', fn)`. So the key may never change, and any engine that is put there has to keep
// `suppression.run`, `current` and `dropInherited`. For 0.3.0's sake it also keeps `mark`, `keepWrappers` and
// `startMonitor`. test/compat/releases.test.js runs the real 0.3.0 against it.
import type { Suppression } from './recording/thread/suppression';

type SharedSuppression = { -readonly [Key in 'run' | 'current' | 'dropInherited']: Suppression[Key] };

const FIRST_ENGINE = Symbol.for('sentry-blocking-detection.engine.3');

/** Gives the suppression whose `run` reaches the engines of all releases in this thread, from now on `own` too. */
export function joinOtherReleases(own: { suppression: Suppression }): Pick<Suppression, 'run'> {
  const first = (Reflect.get(globalThis, FIRST_ENGINE) as { suppression: SharedSuppression } | undefined)
    ?.suppression;
  if (!first) {
    Reflect.defineProperty(globalThis, FIRST_ENGINE, { value: own, configurable: true });
    return own.suppression;
  }
  const { run } = first;
  first.run = (by, fn) => run(by, () => own.suppression.run(by, fn));
  // Work that was suppressed before now, such as a timer that keeps coming, is known to the first engine alone.
  own.suppression.state.ofFirstEngine = first;
  return first;
}
