// A site such as `return next()` is nothing to change, so its event names the app's functions beneath it.
import { expect, test } from 'vitest';
import { blameStall } from '../../../src/analysis/blame/blame-stall.ts';
import { buildEvent } from '../../../src/reporting/sentry/event-builder.ts';
import { CallSites } from '../../../src/stack/sites/call-site.ts';
import { runAtOnce } from '../../../src/util/task.ts';

const frameOf = (name) => {
  const [functionName, library] = name.split('@');
  const file = library ? `/srv/node_modules/${library}/index.js` : `/srv/${name}.js`;
  const texts = { text: `    at ${file}:2:60`, functionText: `    at ${file}:1:1` };
  return { ...texts, file, functionName, line: 2, column: 60, functionLine: 1, functionColumn: 1 };
};

/** Takes the number of samples for each stack, which is written outermost first, with `name@package` for a library. */
function siteOf(counts) {
  const samples = Object.entries(counts).flatMap(([stack, count]) =>
    Array(count).fill({ frames: stack.split(' ').reverse().map(frameOf), ownMs: 5 }),
  );
  return runAtOnce(blameStall(new CallSites('/srv', () => {}), samples));
}

const BEHIND_NEXT = {
  'list readRows clone@cloner': 35,
  'list next@router log cache respond toXml write@xml escape@entities': 65,
};

test.each([
  [
    'the end of a chain, with the libraries that it called',
    BEHIND_NEXT,
    ['65 toXml xml', '65 respond xml', '35 readRows cloner'],
  ],
  [
    'a function whose time is spread over small helpers',
    { 'list render a': 14, 'list render b': 14, 'list render c': 14, list: 58 },
    ['42 render'],
  ],
  [
    'a helper that has no one library',
    { 'list format a@a': 20, 'list format b@b': 20, list: 60 },
    ['40 format'],
  ],
  ['nothing for a site that has the time itself', { 'list parse@json': 90, 'list helper': 10 }, []],
  ['nothing above the site, nor the site again', { 'route list list': 50, 'route list': 50 }, []],
])('lists %s', (_, counts, expected) => {
  const { callSite, appFunctions } = siteOf(counts);
  const texts = appFunctions.map((each) =>
    [Math.round(each.share * 100), each.function, each.package].join(' ').trim(),
  );
  expect([callSite.function, texts]).toEqual(['list', expected]);
});

test('the event has them in its text, and their names alone in its context', () => {
  const detection = { ...siteOf(BEHIND_NEXT), stack: '', suggestion: '', loopShare: 0, triggeredBy: [] };
  const { exception, contexts } = buildEvent(detection, () => []);
  expect(exception.values[0].value.split('\n').slice(-2)).toEqual([
    'Beneath it: 65% toXml (toXml.js:1, in xml), 65% respond (respond.js:1, in xml), 35% readRows (readRows.js:1, in cloner)',
    'Hottest: 65% escape (entities/index.js:1), 35% clone (cloner/index.js:1)',
  ]);
  expect(contexts.blocking.app_functions).toEqual(['65% toXml', '65% respond', '35% readRows']);
});

test.each([
  ['only the site itself, though it has no name', [['<anonymous>', 'app.js', 1]], undefined],
  [
    'the site and a stray sample',
    [
      ['<anonymous>', 'app.js', 0.996],
      ['crypt', 'hasher/index.js', 0.004],
    ],
    undefined,
  ],
  ['a library', [['crypt', 'hasher/index.js', 1]], 'Hottest: 100% crypt (hasher/index.js:1)'],
])('the line of hottest functions, given %s', (_, functions, line) => {
  const hotFunctions = functions.map(([name, file, share]) => ({ function: name, file, line: 1, share }));
  const detection = {
    callSite: { file: 'app.js' },
    hotFunctions,
    stack: '',
    suggestion: '',
    loopShare: 0,
    triggeredBy: [],
  };
  expect(/Hottest.*/.exec(buildEvent(detection, () => []).exception.values[0].value)?.[0]).toBe(line);
});
