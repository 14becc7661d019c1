// Apps that were not written to block, with default options. Which issues they deserve is model-labelled.
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { freePort } from '../../scripts/free-port.js';
import { blocking } from '../support/app.js';
import { recipe } from '../support/docs.js';
import { exec, install, pack } from '../support/install.js';
import { titleOf } from '../support/servers.js';
import { appIn, INSTRUMENT, SDK, startHost, installNext } from './host.js';

const range = (length) => Array.from({ length }, (_, index) => index);

test('a healthy Next.js build raises nothing, though each route reads its files on its first request', async () => {
  const installed = await installNext();
  const DYNAMIC = `export const dynamic = 'force-dynamic';`;
  const kinds = {
    'static-N/page.js': 'export default () => <h1>N</h1>;',
    'dynamic-N/page.js': `${DYNAMIC} export default () => <h1>N {Date.now()}</h1>;`,
    'posts-N/[id]/page.js': `export const revalidate = 1;
      export const generateStaticParams = () => [];
      export default async ({ params }) => <h1>N {(await params).id}</h1>;`,
    'api-N/route.js': `${DYNAMIC} export const GET = () => Response.json([N]);`,
  };
  const routes = range(6).flatMap((index) =>
    Object.entries(kinds).map((pair) => pair.map((text) => text.replace('N', index))),
  );
  const app = appIn(installed, '.', {
    'next.config.js': `
      import { withSentryConfig } from '@sentry/nextjs/config';
      export default withSentryConfig(
        {},
        { telemetry: false, silent: true, release: { create: false }, sourcemaps: { disable: true } },
      );`,
    ...recipe('instrumentation.js'),
    ...recipe('sentry.server.config.js'),
    'app/layout.js': 'export default ({ children }) => <html><body>{children}</body></html>;',
    ...Object.fromEntries(routes.map(([file, code]) => [`app/${file}`, code])),
    'app/[name]/route.js': `
      import { readFileSync } from 'node:fs';
      import * as Sentry from '@sentry/nextjs';
      const routes = { healthy: () => true, flush: () => Sentry.flush(), call: () => readFileSync('package.json').length };
      export const GET = async (request, { params }) => Response.json(await routes[(await params).name]());`,
  });
  const next = 'node_modules/next/dist/bin/next';
  const env = { NEXT_TELEMETRY_DISABLED: '1' };
  await exec(process.execPath, [next, 'build'], app.folder, env);
  const host = await startHost(app, [next, 'start', '--hostname', '127.0.0.1'], { env });
  const urls = range(3).flatMap((round) =>
    routes.map(([file]) => path.posix.dirname(file).replace('[id]', round % 2)),
  );
  expect((await host.eventsOf(...urls)).map(titleOf)).toEqual([]);
  // The silence was not for want of watching.
  expect((await host.eventsOf('call')).map(titleOf)).toEqual([
    expect.stringMatching(/^fs\.readFileSync at /),
  ]);
});

test('json-server raises its scan of the database on a delete, and nothing for its boot or its IDs', async () => {
  const installed = await install([await pack(), `@sentry/node@${SDK[11]}`, 'json-server@0.17.4']);
  // Out of node_modules it is the app's own code, as it is for its maintainers.
  fs.renameSync(path.join(installed, 'node_modules/json-server'), path.join(installed, 'json-server'));
  const app = appIn(installed, '.', {
    'package.json': '{}',
    'instrument.mjs': `${INSTRUMENT}
      process.on('message', () => Sentry.flush().then(() => process.send('flushed')));`,
    // The scan takes rows times references, so these few rows make a long one.
    'db.json': JSON.stringify({
      posts: range(5000).map((index) => ({ id: index + 1 })),
      comments: range(5000).map((index) => ({ id: index + 1, postId: 5000 - (index % 10) })),
      tags: [{ id: 'a' }],
    }),
  });
  const port = await freePort();
  const cli = ['json-server/lib/cli/bin.js', 'db.json', '--host', '127.0.0.1', '--port', port];
  const server = await app.launch(['--import', './instrument.mjs', ...cli], {
    env: { NODE_ENV: 'production', NO_UPDATE_NOTIFIER: '1' },
    ipc: true,
  });
  const send = async (method, url, body) => {
    const headers = { 'content-type': 'application/json' };
    const response = await fetch(`http://127.0.0.1:${port}${url}`, { method, headers, body });
    expect(response.ok, await response.text()).toBe(true);
  };
  const events = async () => {
    server.child.send('flush');
    await once(server.child, 'message');
    return blocking(server.receiver.events);
  };
  await expect.poll(() => send('GET', '/tags').then(() => true), { interval: 100 }).toBe(true);

  for (const index of range(10)) {
    for (const url of ['/', `/posts/${index + 1}`, '/tags']) await send('GET', url);
    await send('POST', '/tags', '{}');
  }
  expect((await events()).map(titleOf)).toEqual([]);

  await send('DELETE', '/posts/1');
  expect((await events()).map((event) => [event.level, event.request.method, titleOf(event)])).toEqual([
    ['error', 'DELETE', expect.stringMatching(/ at lib\/server\/mixins\.js:\d+ (stalled|hung) for /)],
  ]);
});
