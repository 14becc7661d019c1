// Node aborts if an inspector message reaches a worker just as it is torn down.
import { EventEmitter } from 'node:events';
import { Worker } from 'node:worker_threads';
import { expect, test, vi } from 'vitest';
import { newSharedState } from '../../../src/recording/watchdog/shared-state';
import { WorkerLink } from '../../../src/recording/watchdog/worker-link';
import { WorkerSessions } from '../../../src/recording/watchdog/worker-sessions';

const clock = vi.hoisted(() => ({ ms: 0, onRead() {} }));
vi.mock('../../../src/util/runtime', async (original) => ({
  ...(await original()),
  now: () => (clock.onRead(), clock.ms++),
}));

function probedWorker() {
  const sent = [];
  const session = Object.assign(new EventEmitter(), {
    post: (_, { message }) => message && sent.push(JSON.parse(message)),
  });
  const tell = (event, params) =>
    session.emit(`NodeWorker.${event}`, { params: { sessionId: 'a', ...params } });
  const [sessions, shared] = [new WorkerSessions(session, () => {}), newSharedState()];
  tell('attachedToWorker', { workerInfo: { title: '[worker 3]' } });
  sessions.post({ threadId: 3, shared }, [{ method: 'Runtime.evaluate' }]);
  return {
    sessions,
    shared,
    answer: (error) =>
      tell('receivedMessageFromWorker', { message: JSON.stringify({ id: sent[0].id, error }) }),
    end: () => tell('detachedFromWorker'),
    repeats: () => sent.filter(({ method }) => method === 'Runtime.terminateExecution').length,
  };
}

const TERMINATED = { message: 'Execution was terminated' };

test.each([
  ['runs on', 1],
  ['ends', 0],
])(
  'a worker that is terminated in a probe and %s is terminated %i more times, after a wait',
  (fate, count) => {
    const { sessions, answer, end, repeats } = probedWorker();
    answer(TERMINATED);
    sessions.repeatLostTerminations();
    expect([repeats(), sessions.isWaiting]).toEqual([0, true]);
    if (fate === 'ends') end();
    clock.ms += 1000;
    sessions.repeatLostTerminations();
    expect([repeats(), sessions.isWaiting]).toEqual([count, false]);
  },
);

test('a lost termination is repeated before the session closes', () => {
  const { sessions, answer, repeats } = probedWorker();
  answer(TERMINATED);
  sessions.letProbesEnd();
  expect(repeats()).toBe(1);
});

test('a worker that ends by itself first waits for the answer to its last probe, and no longer', () => {
  const { shared, answer } = probedWorker();
  const link = new WorkerLink(shared, () => {}, {});
  const answerAt = clock.ms + 50;
  clock.onRead = () => clock.ms === answerAt && answer();
  link.stop();
  expect(clock.ms).toBeGreaterThanOrEqual(answerAt);
  expect(clock.ms).toBeLessThan(answerAt + 10);
});

test('terminate has its name and its errors while workers are watched, and is put back', async () => {
  const { terminate } = Worker.prototype;
  const describe = async (method) => [
    method.name,
    method.length,
    await (async () => method.call(undefined))().catch(String),
  ];
  const link = new WorkerLink(newSharedState(), () => {}, {});
  link.announceTerminations();
  expect(Worker.prototype.terminate).not.toBe(terminate);
  expect(await describe(Worker.prototype.terminate)).toEqual(await describe(terminate));
  link.stop();
  expect(Worker.prototype.terminate).toBe(terminate);
});
