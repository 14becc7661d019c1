import path from 'node:path';

/** Groups events by fingerprint, as Sentry does, and ranks the issues by harm. */
export function groupIntoIssues(events) {
  const issues = new Map();
  for (const event of events.filter(({ contexts }) => contexts?.blocking)) {
    const { total_ms, duration_ms, requests_delayed = 0 } = event.contexts.blocking;
    const key = event.fingerprint.join('');
    const issue = issues.get(key) ?? { worst: event, events: 0, blockedMs: 0, delayed: 0 };
    if (duration_ms > issue.worst.contexts.blocking.duration_ms) issue.worst = event;
    issue.events++;
    issue.blockedMs += total_ms;
    issue.delayed += requests_delayed;
    issues.set(key, issue);
  }
  const harmOf = ({ worst }) => ['info', 'warning', 'error'].indexOf(worst.level);
  return [...issues.values()].sort((a, b) => harmOf(b) - harmOf(a) || b.blockedMs - a.blockedMs);
}

export function formatIssue({ worst, events, blockedMs, delayed }, appFolder) {
  const [{ value, stacktrace }] = worst.exception.values;
  const frame = stacktrace?.frames.at(-1);
  const place = frame && [
    `  where    ${path.relative(appFolder, frame.filename).replaceAll(path.sep, '/')}:${frame.lineno}`,
    `  source   ${frame.context_line?.trim() ?? 'not available'}`,
  ];
  return [
    `${worst.level}: ${value.split('\n')[0]}`,
    ...(place ?? []),
    `  during   ${worst.transaction ?? 'no request or job'}`,
    `  events   ${events}, ${blockedMs.toFixed(1)} ms in all`,
    `  delayed  ${delayed} requests`,
    `  fix      ${worst.contexts.blocking.suggestion}`,
  ].join('\n');
}

/** One line for each issue, with its share of the event loop's time in a run of `runMs`. */
export function formatRanking(issues, runMs) {
  const lines = issues.map(({ worst, blockedMs }) => {
    const [site] = /^.*? (?:at|near) \S+:\d+|^.*/.exec(worst.exception.values[0].value);
    // The pool's time is that of other work waiting for a thread, while the loop is free.
    const isPool = worst.tags['blocking.kind'] === 'pool';
    const share = isPool ? 'pool' : `${((blockedMs / runMs) * 100).toFixed(1)}%`;
    return `${share.padStart(7)} ${blockedMs.toFixed(0).padStart(6)} ms  ${site}`;
  });
  return [
    `What to fix first, with each site's share of the ${(runMs / 1000).toFixed(0)} s run:`,
    ...lines,
  ].join('\n');
}
