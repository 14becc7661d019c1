// V8 gives a stack as text while the app is formatting another.
import { expect, test } from 'vitest';
import { framesOfStacks } from '../../../src/stack/capture/text-stacks.ts';
import { createApp, functionOf, issuesOf } from '../../support/app.js';

test('a frame from text takes its function from a copied frame, and is left out where there is none', () => {
  const copy = (functionName, functionLine, line) => ({
    scriptName: '/app.js',
    functionName,
    functionLine,
    line,
    isAsync: false,
  });
  const copied = [copy('exports.log', 10, 11), copy(null, 20, 21)];
  const text = [
    'Error',
    'format (/app.js:2:1)',
    'prepare (node:internal/errors:1:1)',
    'Object.log (/app.js:12:1)',
    '/app.js:21:1',
    '/app.js:31:1',
  ];
  const [, frames] = framesOfStacks([copied, text.join('\n    at ')]);
  expect(frames.map(({ file, functionLine }) => `${file} ${functionLine}`)).toEqual([
    'node:internal/errors 0',
    '/app.js 10',
    '/app.js 20',
  ]);
});

test('a function that stalls has one issue, whether or not it spends its time formatting stacks', async () => {
  const server = await createApp(`
    const { init, serve, spin } = require('harness');
    init({ stallThresholdMs: 100, cooldownMs: 0 });
    function report(formatMs) {
      const { prepareStackTrace } = Error;
      spin(200);
      Error.prepareStackTrace = spin.bind(null, formatMs);
      new Error().stack;
      Error.prepareStackTrace = prepareStackTrace;
    }
    serve({ plain: () => report(0), formatting: () => report(700) });`).serve();
  const events = await server.eventsOf('plain', 'formatting');
  expect(events.map((event) => [functionOf(event), event.contexts.blocking.approximate])).toEqual([
    ['report', false],
    ['report', false],
  ]);
  expect(issuesOf(events)).toHaveLength(1);
});
