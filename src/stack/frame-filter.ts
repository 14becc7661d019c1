// The frame filter trims a stack to the frames that can be blamed: the app's and its dependencies'.
import type { Task } from '../util/task';
import { isKept, isNamelessEval } from './code-owner';
import type { Frame } from './frame';
import type { CallSites } from './sites/call-site';
import type { Origin } from './sites/origin';

export interface KeptFrame {
  readonly frame: Frame;
  /** Its place in the whole stack. */
  readonly index: number;
  /** Where its code was written, and whose it is. In a bundle, that is what the source map says. */
  readonly origin: Origin;
}

export interface TrimmedStack {
  /** Innermost first. */
  kept: KeptFrame[];
  /** A frame of the SDK's is further in than every frame that was kept. */
  startsInSdk: boolean;
  /** A test runner's frame is further in than every frame of the app's. */
  underTestRunner: boolean;
}

/** `toFirstAppFrame` saves reading the source maps of the frames further out. */
export function* trimStack(
  { origins }: CallSites,
  frames: readonly Frame[],
  { toFirstAppFrame = false } = {},
): Task<TrimmedStack> {
  const result: TrimmedStack = { kept: [], startsInSdk: false, underTestRunner: false };
  let sawApp = false;
  for (const [index, frame] of frames.entries()) {
    if (origins.ownerOf(frame.file).role === 'runtime') continue;
    const origin = yield* origins.ofFrame(frame);
    if (origin.role === 'sdk' && result.kept.length === 0) result.startsInSdk = true;
    if (origin.role === 'test-runner' && !sawApp) result.underTestRunner = true;
    if (isKept(origin)) result.kept.push({ frame, index, origin });
    sawApp ||= origin.role === 'app';
    if (sawApp && toFirstAppFrame) break;
  }
  const index = result.kept.length === 0 ? frames.findIndex(isNamelessEval) : -1;
  const frame = frames[index];
  if (frame) result.kept.push({ frame, index, origin: yield* origins.ofFrame(frame) });
  return result;
}
