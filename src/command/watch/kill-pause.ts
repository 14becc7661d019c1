// A test that has started a server often kills it as soon as the last response is in. The server is then still
// working out what blocked in that request, and `check` would miss it. So the signal waits for a moment.
import { ChildProcess } from 'node:child_process';
import { blockingMonitor } from '../../blocking-monitor';
import { captureStack, toFramesUnlessText } from '../../stack/capture/capture';
import { isRunningUserCode, ownerOf } from '../../stack/code-owner';
import { SlotSet } from '../../util/patch';
import { now } from '../../util/runtime';
import { compileWrapper } from '../../util/wrapper';
import { isTestRunnerFile } from './test-runners';

const PAUSE_MS = 100;
// Ending a tree of processes takes many calls in a row, and one pause serves them all.
const IN_A_ROW_MS = 2;
const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

let resumedAt = -Infinity;

function pause(): undefined {
  if (now() - resumedAt < IN_A_ROW_MS) return;
  const caller = toFramesUnlessText(captureStack(pause)).find(
    (frame) => isRunningUserCode(frame) && ownerOf(frame.file, '/').role !== 'product',
  );
  // A runner ends a worker for each test file, and only once that worker has answered.
  if (!caller || isTestRunnerFile(caller.file)) return;
  blockingMonitor().suppression.runOwnStep(() => Atomics.wait(NEVER_NOTIFIED, 0, 0, PAUSE_MS));
  resumedAt = now();
}

export function pauseBeforeKills(): void {
  // Signal 0 only asks whether a process is there.
  const wrapChildKill = compileWrapper({ before: (_, signal) => (signal === 0 ? undefined : pause()) });
  const wrapKill = compileWrapper({
    before: (_, pid, signal) => (signal === 0 || pid === process.pid ? undefined : pause()),
  });
  const slots = new SlotSet();
  slots.install(ChildProcess.prototype, 'kill', (original) => wrapChildKill(original, {}));
  slots.install(process, 'kill', (original) => wrapKill(original, {}));
}
