import fs from 'node:fs';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import { build, transform } from 'esbuild';
import { dts } from 'rollup-plugin-dts';

const ENTRIES = ['index', 'node', 'register', 'testing'];
// The command loads the preload by its path, so that has no export and no types.
const BUILT = [...ENTRIES, 'preload'];
const inputOf = (names) => Object.fromEntries(names.map((name) => [name, `src/${name}.ts`]));
const external = [/^node:/, /^@sentry\//, 'stacktrace-parser'];
const TARGET = 'node20.19';
const WATCHDOG = 'inline:watchdog-thread';

function stripTypes() {
  const options = { loader: 'ts', target: TARGET, sourcemap: true };
  return {
    name: 'strip-types',
    transform: (code, id) => (id.endsWith('.ts') ? transform(code, { ...options, sourcefile: id }) : null),
  };
}

/** Makes the watchdog thread's code a string, so that an app's bundler needs to know nothing of it. */
function inlineWatchdog() {
  return {
    name: 'inline-watchdog',
    buildStart: () => fs.rmSync('dist', { recursive: true, force: true }),
    resolveId: (id) => (id === WATCHDOG ? `\0${id}` : null),
    async load(id) {
      if (id !== `\0${WATCHDOG}`) return null;
      const { outputFiles } = await build({
        entryPoints: ['src/watchdog-thread.ts'],
        bundle: true,
        minify: true,
        platform: 'node',
        target: TARGET,
        write: false,
      });
      return `export default ${JSON.stringify(outputFiles[0].text)};`;
    },
  };
}

// The frame filter knows the package's own frames by the chunks' names.
const outputs = (extension, options) =>
  ['m', 'c'].map((kind) => ({
    dir: 'dist',
    entryFileNames: `[name].${extension(kind)}`,
    chunkFileNames: `sentry-blocking-detection.[name].${extension(kind)}`,
    ...options(kind),
  }));

function chunkOf(id) {
  if (BUILT.some((name) => id.endsWith(`${name}.ts`) && /[\\/]src[\\/][^\\/]+$/.test(id))) return undefined;
  if (/[\\/]src[\\/]integration\.ts$/.test(id)) return 'sentry';
  if (/[\\/]src[\\/]command[\\/]/.test(id)) return 'command';
  return /[\\/]src[\\/]reporting[\\/](sentry|log|testing)[\\/][^\\/]+$/.exec(id)?.[1] ?? 'core';
}

export default [
  {
    input: inputOf(BUILT),
    external,
    plugins: [inlineWatchdog(), nodeResolve({ extensions: ['.ts'] }), stripTypes()],
    output: outputs(
      (kind) => `${kind}js`,
      (kind) => ({
        format: kind === 'm' ? 'es' : 'cjs',
        sourcemap: true,
        // Otherwise `import * as` copies each of the SDK's exports at start-up.
        interop: (id) => (id?.startsWith('@sentry/') ? 'esModule' : 'default'),
        manualChunks: chunkOf,
        hoistTransitiveImports: false,
        minifyInternalExports: false,
      }),
    ),
  },
  {
    input: 'src/cli.ts',
    external,
    plugins: [nodeResolve({ extensions: ['.ts'] }), stripTypes()],
    output: { file: 'dist/cli.mjs', format: 'es', banner: '#!/usr/bin/env node' },
  },
  {
    input: inputOf(ENTRIES),
    external,
    plugins: [dts()],
    output: outputs(
      (kind) => `d.${kind}ts`,
      () => ({ format: 'es' }),
    ),
  },
];
