import { expect, test } from 'vitest';
import { blameCall } from '../../../src/analysis/blame/blame-call.ts';
import { blameStall } from '../../../src/analysis/blame/blame-stall.ts';
import { CallSites } from '../../../src/stack/sites/call-site.ts';
import { runAtOnce } from '../../../src/util/task.ts';

/** `stack` names each frame's package, innermost first. A name that ends in `.js` is a file of the app's. */
const framesOf = (stack) =>
  stack.split(' ').map((name) => ({
    file: name.endsWith('.js') ? name : `/srv/node_modules/${name}/index.js`,
    functionName: 'run',
    line: 2,
    column: 60,
    functionLine: 1,
    functionColumn: 1,
  }));
const sites = () => new CallSites('/srv', () => {});
const stallIn = (...stacks) =>
  runAtOnce(
    blameStall(
      sites(),
      stacks.flatMap((stack) => Array.from({ length: 10 }, () => ({ frames: framesOf(stack), ownMs: 5 }))),
    ),
  );

// prettier-ignore
const STACKS = [
  ['a package that its own helper calls back', 'winston readable-stream winston app.js', 'winston'],
  ['a package whose helper has the time', 'logform winston app.js', 'winston'],
  ['middleware behind next()', 'qs sanitizer router app.js', 'sanitizer'],
  ['a view engine behind the framework', 'ejs express app.js', 'ejs'],
  ['the framework alone', 'express app.js', 'express'],
  ['a dependency with no app on the stack', 'hasher', 'hasher'],
  ["the app's own callback", 'app.js lodash app.js', undefined],
];

test.each(STACKS)('the package that the app called, given %s', (_, stack, name) => {
  expect(stallIn(stack).calledPackage).toBe(name);
  expect(runAtOnce(blameCall(sites(), framesOf(stack), 'fs.readFileSync')).calledPackage).toBe(name);
});

test('a package that spreads the time over its helpers is named, and three unrelated ones are not', () => {
  const spread = stallIn('bson mongoose app.js', 'kareem mongoose app.js', 'mongoose app.js');
  expect([spread.calledPackage, spread.packages]).toEqual(['mongoose', ['mongoose']]);
  const unrelated = stallIn('bson app.js', 'kareem app.js', 'mongoose app.js');
  expect([unrelated.calledPackage, unrelated.packages]).toEqual([undefined, []]);
});

test("beneath a site that only passes the request on, it is the one that the app's innermost function called", () => {
  const site = stallIn(
    'xml export.js router app.js',
    'xml export.js router app.js',
    'csv rows.js router app.js',
  );
  expect([site.callSite.file, site.calledPackage]).toEqual(['app.js', 'xml']);
});
