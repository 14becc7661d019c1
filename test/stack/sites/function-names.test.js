import { transformSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { createApp, exceptionOf } from '../../support/app.js';
import { blameFor } from '../../support/sites.js';

function minified(source, options) {
  const settings = {
    sourcemap: 'external',
    format: 'cjs',
    sourcefile: 'orders.ts',
    loader: 'ts',
    minify: true,
  };
  const { code, map } = transformSync(source, { ...settings, ...options });
  return { 'app.js': `${code}//# sourceMappingURL=app.js.map\n`, 'app.js.map': map };
}

const nameIn = async (source, cause, options) =>
  (await blameFor(minified(`${source}\nexport {};`, options), { cause }))[0].callSite.function;

describe.each([
  ['stall', 'with its sources', {}],
  ['stall', 'with no sources', { sourcesContent: false }],
  ['call', 'with its sources', {}],
  ['call', 'with no sources', { sourcesContent: false }],
])('a %s in a minified build whose map comes %s', (cause, _, options) => {
  test.each([
    'function listOrders(a) { block(a); }',
    'async function listOrders<T>(a: T) { block(a); }',
    'const listOrders = () => { block(); };',
    'const listOrders = async (a?: string) => { block(a); };',
    'const listOrders = (a) => { block(a); };',
    'const listOrders: (a?: string) => void = function () { block(); };',
    'let listOrders; listOrders =\n  () => { block(); };',
  ])('has the name that was written in: %s', async (source) => {
    expect(await nameIn(`${source} listOrders(); listOrders();`, cause, options)).toBe('listOrders');
  });

  test('keeps the name of a method, which no minifier changes', async () => {
    expect(await nameIn('class Orders { list() { block(); } } new Orders().list();', cause, options)).toBe(
      'list',
    );
  });

  test("gives an anonymous callback no neighbour's name", async () => {
    const source = 'const rows = [1].map((id) => { block(id); }); globalThis.rows = [rows, rows];';
    expect(await nameIn(source, cause, options)).toBeUndefined();
  });
});

test("a stall's event has no minified name, in its title or in where its time went", async () => {
  const source = `const { init, serve, ownNow } = require('harness');
    init({ stallThresholdMs: 100 });
    const toXml = (ms) => { for (const goal = ownNow() + ms; ownNow() < goal; ) for (const end = Date.now() + 50; Date.now() < end; ); };
    const readRows = (ms) => { for (const goal = ownNow() + ms; ownNow() < goal; ) for (const end = Date.now() + 50; Date.now() < end; ); };
    const listOrders = () => [readRows(200), toXml(200)];
    serve({ list: listOrders, again: listOrders });
    export {};`;
  const [event] = await (await createApp(minified(source)).serve()).eventsOf('list');
  expect(exceptionOf(event).value).toMatch(/^listOrders at orders\.ts:5 /);
  const names = event.contexts.blocking.app_functions.map((text) => text.split(' ')[1]);
  expect(names.sort()).toEqual(['readRows', 'toXml']);
});
