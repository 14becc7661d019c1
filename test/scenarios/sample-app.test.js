import { expect, test } from 'vitest';
import { App, ROOT } from '../support/app.js';

const DEMO = 'sample-app/demo/run.js';

test('the demo prints one issue for each blocking site, the harmful ones first, and none for the fixed routes', async () => {
  const { stdout, code } = await new App(ROOT).run(DEMO, { env: { SENTRY_DSN: '' } });
  const ISSUE = /^(\w+): .*\n +where +(\S+):\d+\n +source .+\n +events +(\d+).*\n +delayed +(\d+)/gm;
  const issues = [...stdout.matchAll(ISSUE)].map(([, level, file, events, delayed]) => ({
    level,
    file,
    events,
    delayed,
  }));
  expect([code, issues.map(({ file, events }) => `${file} ${events}`).sort()]).toEqual([
    0,
    [
      'src/accounts.js 3',
      'src/catalog.js 10',
      'src/catalog.js 3',
      'src/keys.js 1',
      'src/logins.js 2',
      'src/offers.js 1',
      'src/recommendations.js 2',
      'src/settings.js 8',
    ],
  ]);
  expect(issues.map(({ level }) => level).join()).toMatch(/^(error,){5,}(warning,?)*(info,?)*$/);
  const stalls = issues.filter(({ file }) => /logins|offers|recommendations/.test(file));
  expect(Math.min(...stalls.map(({ delayed }) => delayed))).toBeGreaterThan(0);
  expect(stdout).toMatch(/^error: logIn at .* \(in bcrypt\.compare_sync\)$/m);
});
