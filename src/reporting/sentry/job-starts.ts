// The thread pool is watched only while the process serves someone, so the monitor has to hear that a job has begun.
import { type Client, SDK_VERSION } from '@sentry/core';
import { blockingMonitor } from '../../blocking-monitor';
import { jobSpanOf } from '../../recording/probe/job-span';
import { guard } from '../../util/guard';
import { IMPORTED_SCOPES, type Scopes } from './scopes';
import { carriersOfSdks, watchIsolationScopes } from './sdk-internals';

/** Returns a function that stops watching. */
export function watchJobStarts(client: Client, scopes: Scopes): () => void {
  const { lifecycle } = blockingMonitor().thread;
  const strategy = scopes === IMPORTED_SCOPES ? carriersOfSdks<Scopes>()[SDK_VERSION]?.acs : scopes;
  const stopWatchingScopes = strategy && watchIsolationScopes(strategy, () => lifecycle.noteJob());
  const stopWatchingSpans = client.on(
    'spanStart',
    guard((span) => {
      if (jobSpanOf(span) === span) lifecycle.noteJob();
    }),
  );
  return () => {
    stopWatchingScopes?.();
    stopWatchingSpans();
  };
}
