// Makes a `.cpuprofile` of a stall's samples. That is V8's format, which DevTools, VS Code and speedscope all read.
import type { Sample } from '../analysis/finding';
import { trimStack } from '../stack/frame-filter';
import type { CallSites } from '../stack/sites/call-site';
import type { Task } from '../util/task';
import { plainText } from '../util/text';

interface CallFrame {
  functionName: string;
  scriptId: string;
  url: string;
  /** These two count from 0, and are -1 for a frame with no source. */
  lineNumber: number;
  columnNumber: number;
}

interface ProfileNode {
  id: number;
  callFrame: CallFrame;
  children: number[];
}

// Deep stacks that all differ would otherwise make an attachment of many megabytes.
const MAX_NODES = 2000;

function withoutSource(functionName: string): CallFrame {
  return { functionName, scriptId: '0', url: '', lineNumber: -1, columnNumber: -1 };
}

/** The sample's frames of the app and its dependencies as they were written, outermost first, and then its built-in. */
function* callFramesOf(sites: CallSites, { frames, api }: Sample): Task<CallFrame[]> {
  const callFrames: CallFrame[] = [];
  for (const { frame } of (yield* trimStack(sites, frames)).kept.reverse()) {
    const start = yield* sites.origins.ofFunction(frame);
    // V8's name for a function in a built file may be a minifier's, so the call site's name is read from the source.
    const name = start.built ? (yield* sites.siteOf('stall', frame)).callSite.function : frame.functionName;
    const place = { url: start.file, lineNumber: start.line - 1, columnNumber: start.column - 1 };
    callFrames.push({ ...withoutSource(plainText(name ?? '')), ...place });
  }
  if (api !== undefined) callFrames.push(withoutSource(plainText(api)));
  return callFrames.length > 0 ? callFrames : [withoutSource('(program)')];
}

/** Gives the profile as JSON. The samples follow each other with no gap, and each lasts for its own time. */
export function* cpuProfileOf(sites: CallSites, samples: readonly Sample[]): Task<string> {
  const root: ProfileNode = { id: 1, callFrame: withoutSource('(root)'), children: [] };
  const nodes = new Map([['', root]]);
  const childOf = (parent: ProfileNode, callFrame: CallFrame): ProfileNode | undefined => {
    const key = `${parent.id} ${Object.values(callFrame).join(' ')}`;
    if (!nodes.has(key) && nodes.size < MAX_NODES) {
      parent.children.push(nodes.size + 1);
      nodes.set(key, { id: nodes.size + 1, callFrame, children: [] });
    }
    return nodes.get(key);
  };

  const leafIds: number[] = [];
  // Each is the number of microseconds before its sample, and so is the length of the sample before.
  const timeDeltas = [0];
  for (const sample of samples.filter(({ ownMs }) => ownMs > 0)) {
    let node = root;
    for (const callFrame of yield* callFramesOf(sites, sample)) {
      const child = childOf(node, callFrame);
      if (!child) break;
      node = child;
    }
    leafIds.push(node.id);
    timeDeltas.push(Math.round(sample.ownMs * 1000));
    yield;
  }
  // A last sample at the same place marks the end of the one before it.
  leafIds.push(leafIds.at(-1) ?? root.id);
  const endTime = timeDeltas.reduce((a, b) => a + b);
  return JSON.stringify({ nodes: [...nodes.values()], startTime: 0, endTime, samples: leafIds, timeDeltas });
}
