import { expect, test } from 'vitest';
import { App, issuesOf, ROOT } from '../support/app.js';

const DEMO = 'sample-app/demo/run.js';

test('with SENTRY_DSN it sends there, and with --serve it stays up until interrupted', async () => {
  const demo = await new App(ROOT).launch([DEMO, '--serve'], { env: { PORT: '0' } });
  await expect.poll(() => demo.stdout).toContain('Serving');
  expect((await fetch(/http\S+/.exec(demo.stdout)[0])).status).toBe(200);
  demo.child.kill('SIGINT');
  const { code, events } = await demo.ended;
  expect([code, issuesOf(events).length]).toEqual([0, 10]);
});
