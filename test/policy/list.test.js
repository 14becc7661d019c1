// What an issue says, and where it is charged when no line of the app's is on the stack.
import { beforeAll, expect, test } from 'vitest';
import { createApp, exceptionOf, issuesOf } from '../support/app.js';
import { PRELUDE, start, titleOf } from '../support/servers.js';

const BUSY = 'for (const end = ownNow() + ms; ownNow() < end; ) for (let i = 0; i < 1e6; i++);';
const manifest = (...names) =>
  JSON.stringify({ dependencies: Object.fromEntries(names.map((name) => [name, '1'])) });
const app = createApp({
  'node_modules/utility/index.js': `const { ownNow } = require('harness');
    exports.a = function a(ms) { ${BUSY} };
    exports.b = function b(ms) { ${BUSY} };`,
  'node_modules/utility/package.json': manifest('harness'),
  'node_modules/validator/package.json': manifest('utility'),
  'node_modules/validator/index.js': `const utility = require('utility');
    const helper = (name, ms) => utility[name](ms);
    exports.validate = function validate(aMs, bMs) { helper('a', aMs); helper('b', bMs); }; // @entry
    exports.checkSync = function checkSync() { utility.a(200); };`,
  'node_modules/framework/package.json': manifest(),
  'node_modules/framework/index.js': `exports.run = (middleware, ...args) =>
    new Promise((resolve) => setImmediate(function dispatch() { resolve(middleware(...args)); }));`,
  'app.js': `${PRELUDE}
    const [{ run }, validator] = [require('framework'), require('validator')];
    serve({
      mostlyA: () => run(validator.validate, 190, 10),
      mostlyB: () => run(validator.validate, 10, 190),
      twin: function twin() { validator.checkSync(); },
    });`,
});

let server;
beforeAll(async () => {
  server = await start(app, { stallThresholdMs: 100, cooldownMs: 0 });
});

test("a stall in a package's own dependency is one issue, at that package's entry, wherever the time goes", async () => {
  const events = await server.eventsOf('mostlyA', 'mostlyB');
  expect(issuesOf(events)).toEqual(['blocking:stall;file:validator/index.js;code:85d57593ef1d#1;']);
  expect(events.map((event) => titleOf(event).split(' stalled')[0])).toEqual(
    Array(2).fill('validate at validator/index.js:3'),
  );
  expect(exceptionOf(events[0]).value).toContain('Fix: Give validator less input');
});

test("a library's Sync function gets its twin as the fix, and what, where and how long come first", async () => {
  const [event] = await server.eventsOf('twin');
  expect(exceptionOf(event).value).toMatch(
    /^twin at app\.js:\d+ stalled for \d+ ms.*\nFix: Await the asynchronous twin of checkSync\(\)/,
  );
});
