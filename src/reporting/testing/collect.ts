import { blockingMonitor } from '../../blocking-monitor';
import type { Detection } from '../../detection';
import { check, FUNCTION, resolveOptions } from '../../options';
import type { BlockingDetectionOptions, Settings } from '../../settings';
import { nextTurn, waitUntil } from '../../util/runtime';
import { readerFor, runCollectedBy } from './collectors';

const ACCEPTED = ['ignore', 'allow', 'minDurationMs', 'stallThresholdMs', 'appRoot'] as const;
export type CollectOptions = Pick<BlockingDetectionOptions, (typeof ACCEPTED)[number]>;

// These rules rank the issues of a live server. A test asks whether anything blocks at all.
const OFF_IN_TESTS = ['shutdown', 'backgroundOneOffs', 'randomIds', 'sameCause'] as const;

function settingsFor(options: CollectOptions | undefined): Settings {
  const settings = resolveOptions(options, ACCEPTED);
  return {
    ...settings,
    allow: {
      ...settings.allow,
      ...Object.fromEntries(OFF_IN_TESTS.map((name) => [name, options?.allow?.[name] ?? false])),
      startup: false,
    },
    repeatedStallMs: false,
    cooldownMs: 0,
    maxEventsPerHour: Infinity,
    hangThresholdMs: false,
    threadPool: false,
    // Some runners put tests in worker threads.
    workerThreads: true,
  };
}

export async function runAndCollect<Result>(
  fn: () => Result,
  options: CollectOptions | undefined,
): Promise<{ result: Awaited<Result>; detections: Detection[] }> {
  check('fn', FUNCTION, fn);
  const detections: Detection[] = [];
  const subscription = blockingMonitor().subscribe(settingsFor(options), {
    exhaustive: true,
    reader: readerFor(detections),
    report: (detection) => detections.push(detection),
  });
  try {
    await subscription.ready();
    // In a callback of its own, so that the runner's work before it is not part of a stall.
    await nextTurn();
    const result = await runCollectedBy(detections, fn);
    await nextTurn();
    await waitUntil(subscription.drain());
    return { result, detections: detections.sort((a, b) => a.timestamp - b.timestamp) };
  } finally {
    subscription.stop();
  }
}

/** Runs `fn` and gives each call and stall that it caused. */
export async function collectBlocking(fn: () => unknown, options?: CollectOptions): Promise<Detection[]> {
  return (await runAndCollect(fn, options)).detections;
}
