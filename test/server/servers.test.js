import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { driveTraffic, SHOP_FOLDER, startShop } from '../../sample-app/demo/shop.js';
import { startBugsink } from '../../scripts/servers/bugsink.js';
import { python, SERVERS_FOLDER } from '../../scripts/servers/python.js';
import {
  App,
  blocking,
  createApp,
  exceptionOf,
  framesOf,
  ROOT,
  siteOf,
  temporaryFolder,
} from '../support/app.js';
import { atEnd } from '../support/cleanup.js';
import { ownTimeLoop } from '../support/servers.js';
import { blockWhileWaiting, checkTraces, TRACED_APP } from '../support/traces.js';

const throughRelay = (events) =>
  JSON.parse(
    execFileSync(python(), [path.join(SERVERS_FOLDER, 'relay_check.py')], { input: JSON.stringify(events) }),
  );

describe('Bugsink', () => {
  let bugsink;
  beforeAll(async () => {
    bugsink = await startBugsink();
    atEnd(bugsink.stop);
  });

  // A busy machine can add "Waiting for a CPU".
  const issuesWithSite = async () =>
    (await bugsink.issues()).filter((issue) => !issue.calculated_value.startsWith('Waiting for a CPU'));

  async function countsAfterRelease(release, folder) {
    const shop = await startShop({ SENTRY_DSN: bugsink.dsn, SENTRY_RELEASE: release }, folder);
    await driveTraffic(shop.url);
    expect(await shop.stop()).toBe(true);
    return Object.fromEntries(
      (await issuesWithSite()).map((issue) => [
        // A title has this module's name only while its figures leave room for it.
        issue.calculated_value.split(':')[0].replace('child_process.', ''),
        issue.digested_event_count,
      ]),
    );
  }

  const countsOf = (releases) => ({
    // It has an event for each second of its estimated time.
    'dedupe at src/cart.js': expect.any(Number),
    'fs.readFileSync at src/catalog.js': 10 * releases,
    'fs.readFileSync at src/settings.js': 8 * releases,
    'zlib.gzipSync at src/catalog.js': 3 * releases,
    'crypto.pbkdf2Sync at src/accounts.js': 3 * releases,
    'execFileSync at src/invoices.js': 2 * releases,
    'crypto.pbkdf2 at src/keys.js': releases,
    'renderOffers at src/offers.js': releases,
    'logIn at src/logins.js': 2 * releases,
    'searchBaskets at src/recommendations.js': 2 * releases,
  });

  test('ten call sites are ten issues, and a release from another folder with shifted lines adds none', async () => {
    expect(await countsAfterRelease('1', SHOP_FOLDER)).toEqual(countsOf(1));

    const { folder } = createApp({}, 'release 2');
    fs.cpSync(SHOP_FOLDER, folder, { recursive: true });
    for (const name of fs.readdirSync(`${folder}/src`)) {
      const file = path.join(folder, 'src', name);
      fs.writeFileSync(file, `// Three\n// more\n// lines.\n${fs.readFileSync(file, 'utf8')}`);
    }
    expect(await countsAfterRelease('2', folder)).toEqual(countsOf(2));
    expect(await issuesWithSite()).toHaveLength(10);
  });
});

test('Relay takes each kind of event whole, also from a file whose name its scrubber distrusts', async () => {
  const file = 'src/auth/token.js';
  // A dependency's first call is quiet under 10 ms, so this one has to be far above that on any machine.
  const app = createApp({
    [file]: `
      exports.call = () => require('fs').statSync('.'); // @call
      exports.dependency = () => require('node-forge').pbkdf2('a', 'b', 200000, 8, 'sha512'); // @dependency
      const { ownNow } = require('harness');
      exports.stall = () => { ${ownTimeLoop(400)}; }; // @stall
      exports.hang = () => { for (;;); }; // @hang`,
    'app.js': `const { init, serve } = require('harness'); init({ hangThresholdMs: 1000 }); serve(require('./${file}'));`,
  });
  const server = await app.serve();
  const routes = ['call', 'dependency', 'stall', 'hang'];
  for (const route of routes.slice(0, -1)) await server.eventsOf(route);
  server.get('hang').catch(() => {});
  await expect.poll(() => blocking(server.receiver.events)).toHaveLength(4);
  server.child.kill();

  const sent = blocking(server.receiver.events);
  const control = { message: 'control', level: 'loud', extra: { password: 'hunter2' } };
  const [checked, ...stored] = throughRelay([control, ...sent]);
  expect([checked.extra.password, checked._meta.level[''].err]).toEqual(['[Filtered]', [expect.anything()]]);

  expect(stored.map(siteOf)).toEqual(routes.map((route) => app.at(route, file)));
  stored.forEach((event, index) => {
    // Relay notes every error, cut and scrubbed value here.
    expect(event._meta).toBeUndefined();
    expect(event.fingerprint).toEqual(sent[index].fingerprint);
    expect(exceptionOf(event).value).toBe(exceptionOf(sent[index]).value);
    expect(framesOf(event).at(-1).filename).toContain(file);
    expect(Object.fromEntries(event.tags)).toMatchObject(sent[index].tags);
    expect(event.contexts.blocking).toMatchObject(sent[index].contexts.blocking);
  });
});

test("Relay takes a block's span and a delayed request's attributes whole", async () => {
  const app = createApp(TRACED_APP);
  const server = await app.serve('app.js', { env: { SDK: '{"traceLifecycle":"static"}' } });
  await checkTraces(app, server);
  const sent = server.receiver
    .itemsOf('transaction')
    .filter((event) => /"blocking\./.test(JSON.stringify(event)));
  const stored = throughRelay(sent);
  const blocksOf = (events) =>
    events.flatMap(({ spans }) => spans).filter(({ op }) => op === 'event_loop.block');
  const delaysOf = (events) =>
    events.map(({ contexts: { trace } }) => [
      trace.data['blocking.delayed_ms'],
      trace.data['blocking.delayed_by'],
    ]);
  const essentials = ({ description, data, span_id, parent_span_id, origin }) => ({
    description,
    data,
    span_id,
    parent_span_id,
    origin,
  });

  expect(blocksOf(stored)).toHaveLength(3);
  expect(blocksOf(stored).map(essentials)).toEqual(blocksOf(sent).map(essentials));
  expect(delaysOf(stored)).toEqual(delaysOf(sent));
  expect(JSON.stringify(stored.map(({ _meta }) => _meta))).not.toMatch(/"spans"|blocking|"err"/);
});

test('Relay blanks a place such as src/auth/login.js in attributes, and leaves the id that leads to its issue', async () => {
  const file = 'src/auth/login.js';
  const app = createApp({ [file]: TRACED_APP });
  const server = await app.serve(file, {
    env: { SDK: '{"traceLifecycle":"static"}', OPTIONS: '{"metrics":true}' },
  });
  const [event] = await blockWhileWaiting(server, 'call', 1);
  await blockWhileWaiting(server, 'call', 1);
  const find = (key) =>
    server.receiver.itemsOf('transaction').find((each) => JSON.stringify(each).includes(key));
  await expect
    .poll(async () => (await server.take(), !!find('blocking.delayed_by') && !!find('event_loop.block')))
    .toBe(true);

  // Relay's Python library takes no metrics, so their attributes go through it as those of a span.
  const [{ attributes }] = server.receiver.itemsOf('trace_metric')[0].items;
  const asSpan = structuredClone(find('blocking.delayed_by'));
  asSpan.contexts.trace.data = Object.fromEntries(
    Object.entries(attributes).map(([key, { value }]) => [key, value]),
  );
  const [delayed, blocker, metric] = throughRelay([
    find('blocking.delayed_by'),
    find('event_loop.block'),
    asSpan,
  ]);

  const id = { 'blocking.id': event.tags['blocking.id'] };
  expect(delayed.contexts.trace.data).toMatchObject({ ...id, 'blocking.delayed_by': '[Filtered]' });
  expect(metric.contexts.trace.data).toMatchObject({ ...id, 'blocking.site': '[Filtered]' });
  expect(blocker.spans.find(({ op }) => op === 'event_loop.block').data).toMatchObject({
    ...id,
    'code.file.path': file,
  });
});

test('without Python, the dashboard says what to install', async () => {
  const copy = temporaryFolder();
  for (const folder of ['scripts', 'sample-app/demo', 'package.json']) {
    fs.cpSync(path.join(ROOT, folder), path.join(copy, folder), { recursive: true });
  }
  const result = await new App(copy).run('scripts/dashboard.js', { env: { PATH: copy } });
  expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/^This needs Python 3\.11.*\n$/) });
});
