// The recipes of docs/setup.md. Each build is copied away from its sources before it runs.
import fs from 'node:fs';
import path from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { App, siteOf, temporaryFolder, writeFiles } from '../support/app.js';
import { recipe } from '../support/docs.js';
import { exec, install, installNode, pack } from '../support/install.js';
import { titleOf } from '../support/servers.js';
import { appIn, fingerprintsIn, ROUTES, SDK, startHost, WORK } from './host.js';

const ENV = {
  NEXT_TELEMETRY_DISABLED: '1',
  ASTRO_TELEMETRY_DISABLED: '1',
  HOST: '127.0.0.1',
  HOSTNAME: '127.0.0.1',
};

const endpoint = (sdk, workFile, parameters = '{ params }') => `
  import * as Sentry from '${sdk}';
  import * as work from '${workFile}';
  export async function GET(${parameters}) {
    return Response.json(await (${ROUTES})[(await params).name]());
  }`;

function deploy(app, names) {
  const deployed = new App(temporaryFolder());
  for (const name of [...names, 'package.json', 'instrument.mjs'])
    fs.cpSync(path.join(app.folder, name), path.join(deployed.folder, name), { recursive: true });
  fs.symlinkSync(
    path.join(app.folder, 'node_modules'),
    path.join(deployed.folder, 'node_modules'),
    'junction',
  );
  return deployed;
}

/** The sites and fingerprints of the call and the stall in `WORK`, and whether their titles ask for a map. */
async function blockIn(deployed, args, node) {
  const host = await startHost(deployed, args, { env: ENV, node });
  await host.eventsOf('call');
  const all = await host.eventsOf('stall');
  host.child.kill('SIGKILL');
  // A framework may block too, above all in its first request.
  const events = ['call', 'stall'].map((kind) =>
    all.find(
      ({ request, fingerprint }) =>
        request?.url.endsWith(`/${kind}`) && fingerprint[0] === `blocking:${kind};`,
    ),
  );
  expect(events, all.map(titleOf).join('\n')).not.toContain(undefined);
  return {
    sites: events.map(siteOf),
    fingerprints: events.map(({ fingerprint }) => fingerprint),
    lackMap: events.map((event) => event.exception.values[0].value.includes('no source map')),
  };
}

const mappedTo = (app, file) => ({
  sites: [app.at('call', file), app.at('stall', file)],
  fingerprints: fingerprintsIn(file),
  lackMap: [false, false],
});
const unmappedIn = (folder) => ({
  sites: Array(2).fill(expect.stringContaining(folder)),
  lackMap: [true, true],
});
const mapsIn = (app, folder) =>
  fs.readdirSync(path.join(app.folder, folder), { recursive: true }).filter((name) => name.endsWith('.map'));

test('Next.js standalone shows chunks until its maps are copied', async () => {
  const packages = [`@sentry/nextjs@${SDK[11]}`, 'next@16.5.2', 'react@19.3.1', 'react-dom@19.3.1'];
  const app = appIn(await install([await pack(), ...packages]), '.', {
    'options.mjs': recipe('next.config.mjs')['next.config.mjs'],
    'next.config.mjs': `
      import { withSentryConfig } from '@sentry/nextjs/config';
      import options from './options.mjs';
      export default withSentryConfig(
        options,
        { telemetry: false, silent: true, release: { create: false }, sourcemaps: { disable: true } },
      );`,
    ...recipe('copy-maps.mjs'),
    ...recipe('instrumentation.js'),
    ...recipe('sentry.server.config.js'),
    'lib/work.js': WORK,
    'app/[name]/route.js': endpoint('@sentry/nextjs', '../../lib/work.js', 'request, { params }'),
  });
  await exec(process.execPath, ['node_modules/next/dist/bin/next', 'build'], app.folder, ENV);
  const run = () => {
    const folder = temporaryFolder();
    fs.cpSync(`${app.folder}/.next/standalone`, folder, { recursive: true, verbatimSymlinks: true });
    return blockIn(new App(folder), 'server.js');
  };
  expect(await run()).toMatchObject(unmappedIn('.next/server/chunks/'));
  await exec(process.execPath, ['copy-maps.mjs'], app.folder);
  expect(await run()).toEqual(mappedTo(app, 'lib/work.js'));
});

test('Astro shows chunks until its server build has maps', async () => {
  const node = await installNode('22.24.0');
  const packages = [`@sentry/node@${SDK[11]}`, 'astro@7.5.1', '@astrojs/node@11.1.13'];
  const app = appIn(await install([await pack(), ...packages]), '.', {
    ...recipe('instrument.mjs'),
    'options.mjs': recipe('astro.config.mjs')['astro.config.mjs'],
    'astro.config.mjs': `import options from './options.mjs';\nexport default { ...options, vite: {} };`,
    'src/work.js': WORK,
    'src/pages/[name].js': endpoint('@sentry/node', '../work.js'),
    'src/pages/index.astro': `<script>console.log('${'too long to inline '.repeat(300)}');</script>`,
  });
  const run = async () => {
    await exec(node, ['node_modules/astro/bin/astro.mjs', 'build'], app.folder, ENV);
    return blockIn(deploy(app, ['dist']), ['--import', './instrument.mjs', 'dist/server/entry.mjs'], node);
  };
  expect(await run()).toMatchObject(unmappedIn('dist/server/chunks/'));
  writeFiles(app.folder, recipe('astro.config.mjs'));
  expect(await run()).toEqual(mappedTo(app, 'src/work.js'));
  expect(mapsIn(app, 'dist/client')).toEqual([]);
});

describe('SvelteKit', () => {
  const ARGS = ['--import', './instrument.mjs', 'build/index.js'];
  const FIRST_BUNDLE = '.svelte-kit/output/server';
  // Recorded from version 0.1, which read only the adapter's maps. They may never change.
  const FILE = `file:${FIRST_BUNDLE}/entries/endpoints/_name_/_server.js;`;
  const fingerprints = [
    ['blocking:call;', FILE, 'code:f0385f69a4ed#1;'],
    ['blocking:stall;', FILE, 'code:94a0bcf049d2#1;'],
  ];
  let app;

  beforeAll(async () => {
    const kit = ['kit@2.70.4', 'adapter-node@5.5.8', 'vite-plugin-svelte@6.2.3'].map(
      (name) => `@sveltejs/${name}`,
    );
    const packages = [`@sentry/node@${SDK[11]}`, ...kit, 'svelte@5.61.1', 'vite@7.3.8'];
    app = appIn(await install([await pack(), ...packages]), '.', {
      ...recipe('instrument.mjs'),
      ...recipe('vite.config.js'),
      'svelte.config.js': `
        import adapter from '@sveltejs/adapter-node';
        export default { kit: { adapter: adapter() } };`,
      'src/app.html': '<html><head>%sveltekit.head%</head><body>%sveltekit.body%</body></html>',
      'src/lib/work.js': WORK,
      'src/routes/[name]/+server.js': endpoint('@sentry/node', '$lib/work.js'),
    });
    await exec(process.execPath, ['node_modules/vite/bin/vite.js', 'build'], app.folder, ENV);
  });

  test.each([[[]], [['--enable-source-maps']]])(
    'shows the original lines with the flags %j',
    async (flags) => {
      const found = await blockIn(deploy(app, ['build', FIRST_BUNDLE]), [...flags, ...ARGS]);
      expect(found).toEqual({ ...mappedTo(app, 'src/lib/work.js'), fingerprints });
    },
  );

  test('has the same fingerprints when only `build` is deployed', async () => {
    expect(await blockIn(deploy(app, ['build']), ARGS)).toEqual({
      ...unmappedIn(FIRST_BUNDLE),
      fingerprints,
    });
  });

  test('serves no maps', () => {
    expect(mapsIn(app, 'build/client')).toEqual([]);
  });
});
