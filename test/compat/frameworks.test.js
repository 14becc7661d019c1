import path from 'node:path';
import { expect, test } from 'vitest';
import { blocking, ROOT, siteOf } from '../support/app.js';
import { recipe } from '../support/docs.js';
import { exec, install, pack } from '../support/install.js';
import { appIn, checkHost, fingerprintsIn, ROUTES, SDK, startHost, WORK, installNext } from './host.js';

test('Fastify', async () => {
  const installed = await install([await pack(), `@sentry/node@${SDK[11]}`, 'fastify@5.12.10']);
  const app = appIn(installed, 'app', {
    ...recipe('instrument.mjs'),
    'work.js': WORK,
    'server.js': `
      import * as Sentry from '@sentry/node';
      import fastify from 'fastify';
      import * as work from './work.js';
      const app = fastify({ logger: true });
      for (const [name, run] of Object.entries(${ROUTES})) app.get('/' + name, async () => run());
      await app.listen({ port: Number(process.env.PORT), host: '127.0.0.1' });`,
  });
  expect((await checkHost(app, ['--import', './instrument.mjs', 'server.js'])).fingerprints).toEqual(
    fingerprintsIn('work.js'),
  );
});

test('NestJS with @sentry/nestjs', async () => {
  const nest = ['core', 'common', 'platform-express'].map((name) => `@nestjs/${name}@11`);
  const installed = await install([
    await pack(),
    '@sentry/nestjs@11.21.0',
    ...nest,
    'reflect-metadata@0.2',
    'rxjs@7',
  ]);
  const app = appIn(installed, 'app', {
    'package.json': '{}',
    ...recipe('src/instrument.ts'),
    'src/work.ts': WORK,
    'src/main.ts': `
      import './instrument';
      import { Controller, Get, Module, Param } from '@nestjs/common';
      import { NestFactory } from '@nestjs/core';
      import * as Sentry from '@sentry/nestjs';
      import { SentryModule } from '@sentry/nestjs/setup';
      import * as work from './work';
      @Controller()
      class Routes {
        @Get(':name') run(@Param('name') name: string) { return (${ROUTES})[name](); }
      }
      @Module({ imports: [SentryModule.forRoot()], controllers: [Routes] })
      class AppModule {}
      NestFactory.create(AppModule).then((app) => app.listen(Number(process.env.PORT), '127.0.0.1'));`,
  });
  const options =
    '--noCheck --sourceMap --experimentalDecorators --module nodenext --target es2022 --rootDir src --outDir dist';
  await exec(
    process.execPath,
    [path.join(ROOT, 'node_modules/typescript/bin/tsc'), ...options.split(' '), 'src/main.ts'],
    app.folder,
  );
  expect((await checkHost(app, 'dist/main.js', { workFile: 'src/work.ts' })).fingerprints).toEqual(
    fingerprintsIn('src/work.ts'),
  );
});

test('a Next.js production build with @sentry/nextjs, by Turbopack and by webpack', async () => {
  const installed = await installNext();
  const app = appIn(installed, '.', {
    'next.config.js': `
      import { withSentryConfig } from '@sentry/nextjs/config';
      export default withSentryConfig(
        { experimental: { serverSourceMaps: true } },
        { telemetry: false, silent: true, release: { create: false }, sourcemaps: { disable: true } },
      );`,
    ...recipe('instrumentation.js'),
    ...recipe('sentry.server.config.js'),
    'lib/work.js': WORK,
    'app/layout.js': 'export default ({ children }) => <html><body>{children}</body></html>;',
    'app/page.js': `export const dynamic = 'force-dynamic';\nexport default () => <p>{Date.now()}</p>;`,
    'app/[name]/route.js': `
      import * as Sentry from '@sentry/nextjs';
      import * as work from '../../lib/work.js';
      function forever() { for (;;) globalThis.keepsTheMinifierAway++; }
      export async function GET(request, { params }) {
        return Response.json(await ({ ...${ROUTES}, forever })[(await params).name]());
      }`,
  });
  const next = 'node_modules/next/dist/bin/next';
  const env = { NEXT_TELEMETRY_DISABLED: '1' };
  for (const bundler of ['--turbopack', '--webpack']) {
    await exec(process.execPath, [next, 'build', bundler], app.folder, env);
    const options = { env, workFile: 'lib/work.js', alsoHealthy: ['', '', ''] };
    const { fingerprints } = await checkHost(app, [next, 'start', '--hostname', '127.0.0.1'], options);
    expect(fingerprints).toEqual(fingerprintsIn('lib/work.js'));

    // This SDK adds event processors, so only the recipe's `unfilteredHangs` gets an endless loop sent.
    const stuck = await startHost(app, [next, 'start', '--hostname', '127.0.0.1'], { env });
    stuck.get('forever').catch(() => {});
    await expect
      .poll(() => blocking(stuck.receiver.events).map(siteOf), { message: stuck.stderr })
      .toEqual(['app/[name]/route.js:4']);
    stuck.child.kill('SIGKILL');
  }
});
