import { expect, test } from 'vitest';
import { App, ROOT } from '../support/app.js';

const DEMO = 'sample-app/demo/run.js';

test('the demo prints one issue for each blocking site, the harmful ones first, and none for the fixed routes', async () => {
  const { stdout, code } = await new App(ROOT).run(DEMO, { env: { SENTRY_DSN: '' } });
  const ISSUE =
    /^(\w+): .*\n +where +(\S+):\d+\n +source .+\n +during .+\n +events +(\d+).*\n +delayed +(\d+)/gm;
  const issues = [...stdout.matchAll(ISSUE)].map(([, level, file, events, delayed]) => ({
    level,
    file,
    events,
    delayed,
  }));
  // The frequent block has an event for each second of its estimated time.
  const outline = ({ file, events }) => (file === 'src/cart.js' ? file : `${file} ${events}`);
  expect([code, issues.map(outline).sort()]).toEqual([
    0,
    [
      'src/accounts.js 3',
      'src/cart.js',
      'src/catalog.js 10',
      'src/catalog.js 3',
      'src/invoices.js 2',
      'src/keys.js 1',
      'src/logins.js 2',
      'src/offers.js 1',
      'src/recommendations.js 2',
      'src/settings.js 8',
    ],
  ]);
  expect(issues.map(({ level }) => level).join()).toMatch(/^(error,){7,}(warning,?)*(info,?)*$/);
  const stalls = issues.filter(({ file }) => /logins|offers|recommendations/.test(file));
  expect(Math.min(...stalls.map(({ delayed }) => delayed))).toBeGreaterThan(0);
  const ranking = [...stdout.matchAll(/^ *([\d.]+%|pool) +\d+ ms .* (\S+):\d+$/gm)];
  expect(ranking.map(([, , file]) => file)).toEqual(issues.map(({ file }) => file));
  expect(parseFloat(ranking.find(([, , file]) => file === 'src/cart.js')[1])).toBeGreaterThan(1);
  expect(stdout).toMatch(/execFileSync\(.*\n +during +print invoice$/m);
  expect(stdout).toMatch(/^error: logIn at .* \(in bcrypt(\.compare_sync)?\)$/m);
});
