// Says where a stall's time went beneath its site.
import type { HotFunction } from '../../stack/site';
import type { CallSites } from '../../stack/sites/call-site';
import type { Task } from '../../util/task';
import { plainText } from '../../util/text';
import { CallTree } from '../call-tree';
import type { TracedSample } from './trace-sample';

const HOT_FUNCTIONS = 5;

export function* hottestFunctions(sites: CallSites, samples: readonly TracedSample[]): Task<HotFunction[]> {
  const tree = new CallTree<TracedSample>();
  for (const sample of samples)
    tree.add(
      sample,
      sample.kept.slice(0, 1).map(({ frame }) => frame),
    );
  const hottest: HotFunction[] = [];
  for (const { frame, selfMs } of tree.bySelfTime().slice(0, HOT_FUNCTIONS)) {
    const start = yield* sites.origins.ofFunction(frame);
    hottest.push({
      function: plainText(frame.functionName) || '<anonymous>',
      file: plainText(yield* sites.nameOf(start)),
      line: start.line,
      share: selfMs / tree.totalMs,
    });
  }
  return hottest;
}
