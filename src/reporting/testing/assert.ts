import type { Detection } from '../../detection';
import { countOf } from '../../util/text';
import { Ranking } from '../ranking';
import { type CollectOptions, runAndCollect } from './collect';

function describeSite(detection: Detection, index: number): string {
  const { message, details, count, callSite, suggestion } = detection;
  const heading = `${index + 1}) ${message}${count > 1 ? `, ${count} times` : ''}`;
  return [heading, details, callSite?.sourceLine && `> ${callSite.sourceLine}`, `Fix: ${suggestion}`]
    .filter(Boolean)
    .join('\n   ');
}

/** Lists each call site. Its stack is that of the first. */
export class BlockingError extends Error {
  override readonly name = 'BlockingError';
  declare readonly detections: readonly Detection[];

  constructor(detections: readonly Detection[]) {
    const ranking = new Ranking();
    detections.forEach((detection) => ranking.add(detection));
    const sites = ranking.sites();
    const title = `The event loop was blocked at ${countOf(sites.length, 'call site')}:`;
    super([title, ...sites.map(describeSite)].join('\n\n'));
    // Not enumerable, or runners would print every field of every detection.
    Object.defineProperty(this, 'detections', { value: detections });
    const stack = sites.find((site) => site.stack)?.stack;
    if (stack) this.stack = `${this.name}: ${this.message}\n${stack}`;
  }
}

/** Runs `fn` and gives its result, or rejects with a `BlockingError` if it blocked. */
export async function assertNoBlocking<Result>(
  fn: () => Result,
  options?: CollectOptions,
): Promise<Awaited<Result>> {
  const { result, detections } = await runAndCollect(fn, options);
  if (detections.length > 0) throw new BlockingError(detections);
  return result;
}
