// A span can end before its callback is analysed, so a site that has blocked before is recognised from its stack.
import { expect, test } from 'vitest';
import { findAtKnownSites, rememberSite } from '../../src/analysis/known-sites.ts';
import { loadRecording, sitesOf } from '../replay/replay.js';

const stalls = loadRecording('stalls');

function recognised(earlierSteps, step, options) {
  const replay = stalls.start(options);
  for (const earlier of earlierSteps) {
    replay.run(earlier);
    replay.call((context) => replay.findings.forEach((finding) => rememberSite(context, finding)));
  }
  const callbacks = replay.turnsOf(step).flatMap((turn) => turn.callbacks);
  const findings = replay.call((context) => callbacks.flatMap((each) => findAtKnownSites(context, each)));
  return sitesOf(findings.map(({ site }) => site));
}

test.each([
  ['render', 'render'],
  ['spread', 'spread'],
  ['sort', 'sort'],
  ['outerOwn', 'outer'],
])('%s is recognised once it has been analysed', (step, marker) => {
  expect(recognised(['twin'], step)).toEqual([]);
  expect(recognised([step], step)).toEqual([stalls.at(marker)]);
});

test("an ignored function's time is not given to its caller, which is a known site", () => {
  const options = { ignore: [{ function: 'ignored' }] };
  expect(recognised(['outerOwn', 'outerIgnored'], 'outerIgnored', options)).toEqual([]);
  expect(recognised(['outerOwn', 'outerIgnored'], 'outerIgnored')).toEqual([stalls.at('ignored')]);
});
