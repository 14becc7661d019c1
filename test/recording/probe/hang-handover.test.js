// When a probe offers the running callback to the watchdog as a hang.
import { expect, test } from 'vitest';
import { HangHandover } from '../../../src/recording/probe/hang-handover.ts';

function isOffered(ageMs, callMs) {
  const hangs = { thresholdMs: 5000, plan: {}, claims: {} };
  const handover = new HangHandover({ subscribers: [{ id: 1, reader: {}, hangs }] });
  const notices = [];
  handover.link = { port: {}, post: (notice) => notices.push(notice) };
  handover.offerCallback({ samples: [], table: { asyncContexts: [] } }, ageMs, callMs);
  return notices.length > 0;
}

test.each([
  ['has reached the threshold', true, 5000, 0],
  ['is under the threshold', false, 4900, 0],
  // No probe can land while a child process runs, so each lands at the very end of a call.
  ['is a loop of long calls', true, 9000, 3000],
  ['is mostly the running call', false, 9000, 6000],
])('a callback that %s: %s', (_, expected, ageMs, callMs) => {
  expect(isOffered(ageMs, callMs)).toBe(expected);
});
