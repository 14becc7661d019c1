import path from 'node:path';

/** Groups events as Sentry does: by fingerprint. */
export function groupIntoIssues(events) {
  const issues = new Map();
  for (const event of events.filter(({ contexts }) => contexts?.blocking)) {
    const key = event.fingerprint.join('');
    const issue = issues.get(key) ?? { first: event, events: 0, blockedMs: 0 };
    issue.events++;
    issue.blockedMs += event.contexts.blocking.total_ms;
    issues.set(key, issue);
  }
  return [...issues.values()].sort((a, b) => b.blockedMs - a.blockedMs);
}

export function formatIssue({ first, events, blockedMs }, appFolder) {
  const [{ type, value, stacktrace }] = first.exception.values;
  const frame = stacktrace?.frames.at(-1);
  return [
    `${type}: ${value.split('\n')[0]}`,
    `  where    ${frame ? `${path.relative(appFolder, frame.filename)}:${frame.lineno}` : 'not seen'}`,
    `  source   ${frame?.context_line?.trim() ?? 'not available'}`,
    `  events   ${events}, ${blockedMs.toFixed(1)} ms blocked in all`,
    `  fix      ${first.contexts.blocking.suggestion}`,
  ].join('\n');
}
