// Finds the package that the app's code called. A fix has to name that one, and not a helper that it uses in turn.
import type { KeptFrame } from '../../stack/frame-filter';
import { greatest, groupBy } from '../../util/lists';
import { timeOf } from '../call-tree';
import type { TracedSample } from './trace-sample';

// Beneath `next()` or `res.render()`, these only lead to the middleware or the view engine that does the work.
const RELAYS = new Set(['express', 'router', 'connect', 'koa', 'koa-compose', 'fastify']);

/** `kept` is innermost first. Undefined where it has no frame of the app's, or that frame is on top. */
export function calledPackageIn(kept: readonly KeptFrame[]): string | undefined {
  const innermostOfApp = kept.findIndex(({ origin }) => origin.role === 'app');
  const beneath = kept.slice(0, Math.max(0, innermostOfApp)).flatMap(({ origin }) => origin.package ?? []);
  return beneath.findLast((name) => !RELAYS.has(name)) ?? beneath.at(-1);
}

/** The package that the app's code called for over half of `totalMs`, if there is one. */
export function packageCalledMost(samples: readonly TracedSample[], totalMs: number): string | undefined {
  const byPackage = groupBy(samples, ({ kept, apiPackage }) => calledPackageIn(kept) ?? apiPackage);
  const [name, inPackage = []] = greatest([...byPackage], ([, each]) => timeOf(each)) ?? [];
  return timeOf(inPackage) > totalMs / 2 ? name : undefined;
}
