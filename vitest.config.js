import { defineConfig } from 'vitest/config';

const SLOW = ['compat', 'server', 'endurance', 'matrix', 'torture', 'windows'];
const project = (name, test) => ({ extends: true, test: { name, ...test } });

export default defineConfig({
  test: {
    maxWorkers: 2,
    // These only end a test that is stuck.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 10 } },
    setupFiles: ['test/support/cleanup.js'],
    // The built package runs as Node loads it, not as Vite would rewrite it.
    server: { deps: { external: [/\/dist\//] } },
    projects: [
      project('main', { include: ['test/**/*.test.js'], exclude: SLOW.map((name) => `test/${name}/**`) }),
      project('record', { include: ['test/replay/record.js'], testTimeout: 600_000 }),
      ...SLOW.map((name) =>
        project(name, { include: [`test/${name}/*.test.js`], testTimeout: 600_000, hookTimeout: 900_000 }),
      ),
    ],
  },
});
