// The pool takes tasks in order, so a task that needs no time shows when the work queued beside it gets a thread.
import { executionAsyncId } from 'node:async_hooks';
import fs from 'node:fs';
import { guard } from '../../util/guard';
import { runDetached } from '../../util/runtime';
import { runUntraced } from '../../util/untraced';

const { access } = fs;
/** For each trivial task that is not done, the id that Node gives as its `triggerAsyncId`. */
const triggerIds = new Set<number>();

export function submitTrivialTask(onDone: () => void): void {
  runDetached(() => {
    const triggerId = executionAsyncId();
    triggerIds.add(triggerId);
    const finish = guard(() => {
      triggerIds.delete(triggerId);
      onDone();
    });
    runUntraced(() => access('/', finish));
  });
}

export function isTrivialTask(triggerAsyncId: number): boolean {
  return triggerIds.has(triggerAsyncId);
}
