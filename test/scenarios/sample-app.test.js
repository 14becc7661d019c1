import { expect, test } from 'vitest';
import { driveTraffic, startShop } from '../../sample-app/demo/shop.js';
import { App, blocking, issuesOf, newReceiver, ROOT } from '../support/app.js';

const DEMO = 'sample-app/demo/run.js';

test('the demo prints one issue for each blocking site, the harmful ones first', async () => {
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

test('with SENTRY_DSN it sends there, and with --serve it stays up until interrupted', async () => {
  const demo = await new App(ROOT).launch([DEMO, '--serve'], { env: { PORT: '0' } });
  await expect.poll(() => demo.stdout).toContain('Serving');
  expect((await fetch(/http\S+/.exec(demo.stdout)[0])).status).toBe(200);
  demo.child.kill('SIGINT');
  const { code, events } = await demo.ended;
  expect([code, issuesOf(events).length]).toEqual([0, 8]);
});

test('the fixed routes give no event', async () => {
  const receiver = await newReceiver();
  const shop = await startShop({ SENTRY_DSN: receiver.dsn });
  await driveTraffic(shop.url, ['/fixed']);
  expect([await shop.stop(), blocking(receiver.events)]).toEqual([true, []]);
});
