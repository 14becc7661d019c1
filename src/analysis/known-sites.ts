// A request's span can end in the very callback that blocks, long before that callback is analysed. So a site that
// has held the loop before is recognised at once from the raw stack, with no source read.
import { isCheap } from '../harm';
import type { Callback } from '../recording/turn';
import { type Frame, functionKey, positionKey } from '../stack/frame';
import { groupBy } from '../util/lists';
import { runAtOnce } from '../util/task';
import { CallTree, MOST } from './call-tree';
import { findCalls } from './calls';
import type { Context } from './context';
import type { Candidate, Finding, Sample } from './finding';
import { quietBy } from './rules';
import { addUp } from './site-calls';
import { findStalls } from './stalls';

// This work is done inside the app's callback.
const MAX_CALLS = 50;

/** A call's site is a line, and a stall's is a function. */
function keyOf({ cause }: Candidate, frame: Frame): string {
  return cause === 'call' ? `call ${positionKey(frame)}` : `stall ${functionKey(frame)}`;
}

/** Of the frames that have most of the time, the innermost that is a known site or may be the app's. */
function leadingKey({ callSites, records }: Context, candidate: Candidate): string | undefined {
  const tree = new CallTree<Sample>((frame) => keyOf(candidate, frame));
  for (const sample of candidate.samples) tree.add(sample, sample.frames);
  const leading = tree
    .innermostFirst()
    .filter(({ totalMs }) => totalMs >= tree.totalMs * MOST)
    .find(
      ({ frame }) => records.byFrameKey.has(keyOf(candidate, frame)) || callSites.origins.mayBeApps(frame),
    );
  return leading && keyOf(candidate, leading.frame);
}

/** Remembers the site of a finding that has held the loop for long, under the frames that will show it again. */
export function rememberSite(context: Context, finding: Finding): void {
  const { record, site } = finding;
  const { byFrameKey } = context.records;
  if (!site.frames[0]) return;
  record.site = { ...site, frames: [] };
  byFrameKey.set(keyOf(finding, site.frames[0]), record);
  // The two keys differ where the time went on a helper that is charged to its caller, such as a sort's comparator.
  const key = leadingKey(context, finding);
  if (key && !byFrameKey.has(key)) byFrameKey.set(key, record);
}

/** The callback's long calls and stalls so far, where their sites are known. The full analysis may yet differ. */
export function findAtKnownSites(context: Context, whole: Callback): Finding[] {
  if (context.records.byFrameKey.size === 0) return [];
  const callback = { ...whole, calls: whole.calls.slice(0, MAX_CALLS) };
  const candidates = [
    ...runAtOnce(findStalls(context, { startedAt: callback.startedAt, callbacks: [callback] }, false)),
    ...runAtOnce(findCalls(context, callback)),
  ];
  const findings = candidates.flatMap((candidate): Finding[] => {
    const record = context.records.byFrameKey.get(leadingKey(context, candidate) ?? '');
    if (!record?.site) return [];
    const finding = {
      ...candidate,
      record,
      site: { ...record.site, api: candidate.api?.name ?? record.site.api },
    };
    return quietBy(context, 'site', finding) ? [] : [finding];
  });
  return [...groupBy(findings, ({ record }) => record).values()]
    .flatMap((own) => (own[0].cause === 'call' ? addUp(own) : own))
    .filter(({ ownMs }) => !isCheap(ownMs));
}
