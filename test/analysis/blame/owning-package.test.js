// Where a stall is charged when no line of the app's is on the stack.
import { expect, test } from 'vitest';
import { loadRecording, sitesOf } from '../../replay/replay.js';
import { issuesOf } from '../../support/app.js';

const stalls = loadRecording('stalls');

test("a stall in a package's own dependency is one issue, at that package's entry, wherever the time goes", () => {
  const detections = stalls.start({ cooldownMs: 0 }).run('mostlyA', 'mostlyB');
  expect(detections.map(({ hotFunctions }) => hotFunctions[0].function)).toEqual(['a', 'b']);
  expect(issuesOf(detections)).toEqual(['blocking:stall;file:validator/index.js;code:85d57593ef1d#1;']);
});

test('the same package under a function of the app is charged to that function', () => {
  expect(sitesOf(stalls.start().run('twin'))).toEqual([stalls.at('twin')]);
});
