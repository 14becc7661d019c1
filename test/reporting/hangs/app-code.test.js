// Code of the app's that runs on top of its own stuck, optimised loop can make that loop lose its writes.
import { expect, test } from 'vitest';
import { createApp } from '../../support/app.js';
import { sentEarly } from '../../support/hangs.js';

/** `spy(name, original)` makes a function that notes its name if it is called while the loop is stuck. */
const appWith = (beforeInit, inRequest, sentryOptions = '{}') =>
  createApp(`
    const ran = { __proto__: null };
    let isStuck = false;
    const { apply } = Reflect;
    const { existsSync } = require('fs');
    const spy = (name, original) => function (...args) { if (isStuck) ran[name] = true; return apply(original, this, args); };
    const spyOn = (owner, names) => names.forEach((name) => (owner[name] = spy(String(name), owner[name])));
    const methodsOf = (owner) => Reflect.ownKeys(owner).filter((key) => key !== 'constructor' && typeof Object.getOwnPropertyDescriptor(owner, key).value === 'function');
    // Node's own code may use a built-in that is spied on.
    function isReleased() { isStuck = false; const exists = existsSync('release'); isStuck = true; return exists; }
    const { init, serve } = require('harness');
    ${beforeInit}
    const Sentry = init({ stallThresholdMs: 100, hangThresholdMs: 300, unfilteredHangs: true }, ${sentryOptions});
    const server = serve({ stuck: function stuck(request, response) {
      ${inRequest}
      isStuck = true;
      do for (const end = Date.now() + 50; Date.now() < end; );
      while (!isReleased());
      isStuck = false;
    }, ran: () => Object.keys(ran) });`);

const getter = (owner, key) =>
  `{ const value = ${owner}.${key}; Object.defineProperty(${owner}, '${key}', { get: spy('${key}', () => value), set() {}, configurable: true }); }`;

test.each([
  [
    'filters, hooks, a stack parser and a formatter',
    `Error.prepareStackTrace = spy('formatter', (error, sites) => [error, ...sites].join('\\n    at '));`,
    `Sentry.addEventProcessor(spy('processor', (event) => event));
    for (const hook of ['createDsc', 'preprocessEvent', 'beforeSendEvent']) Sentry.getClient().on(hook, spy(hook, () => {}));`,
    `{ tracesSampleRate: 1, beforeSend: spy('beforeSend', (event) => event), stackParser: spy('parser', require('@sentry/node').defaultStackParser) }`,
  ],
  [
    'getters and proxies on the request, the server and the options',
    '',
    `request.route = new Proxy({}, { get: spy('get', () => '/a'), getOwnPropertyDescriptor: spy('descriptor', () => {}) });
    ${getter('request', 'headers')} ${getter('request', 'originalUrl')} ${getter('response', 'headersSent')} ${getter('server', 'listening')}
    Sentry.setUser({ get id() { return spy('user', () => 1)(); } });
    spyOn(MessagePort.prototype, ['postMessage']);`,
    `{ ignoreErrors: Object.defineProperty([], 0, { get: spy('pattern', () => 'other'), enumerable: true }) }`,
  ],
  [
    'replaced built-ins',
    '',
    `for (const owner of [Array.prototype, String.prototype, Map.prototype, Set.prototype, RegExp.prototype, Buffer.prototype, Math, Atomics, JSON])
      spyOn(owner, methodsOf(owner));`,
  ],
  ['a built-in that was replaced before init', `spyOn(Array.prototype, ['filter']);`, ''],
])('%s are not run in a probe, and the hang is sent', async (_, ...setUp) => {
  const app = appWith(...setUp);
  const server = await app.serve();
  await sentEarly(app, server);
  expect(await server.get('ran')).toBe('[]');
});
