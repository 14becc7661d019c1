export const HELP = `Finds the lines that block the event loop in every Node.js process of a command.

Usage:
  sentry-blocking-detection run [--json FILE] -- COMMAND...
  sentry-blocking-detection check [--update] [--baseline FILE] [--json FILE] -- COMMAND...

  run      Prints each call site as it blocks, and a ranked table when the command ends.
  check    Fails on a call site that is not in the baseline.

Flags:
  --update          Write the call sites that were seen to the baseline.
  --baseline FILE   Use this baseline, not blocking-baseline.json.
  --json FILE       Also write the full report to this file.
  -h, --help        Print this help.
  -v, --version     Print the version.

Examples:
  npx sentry-blocking-detection run -- node server.js
  npx sentry-blocking-detection check --update -- npm test
  npx sentry-blocking-detection check -- npm test

Exit codes of check:
  0  No call site is new.
  1  A call site is new.
  2  The arguments or the baseline cannot be read, or no Node process was watched.
  If the command fails, check exits with the command's code. run always does.

Variables such as BLOCKING_DETECTION_STALL_THRESHOLD_MS set the options: see docs/log-mode.md in the package.
`;
