// `npm start`: runs the shop, sends it traffic and prints the issues that Sentry would show.
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { formatIssue, formatRanking, groupIntoIssues } from './issues.js';
import { startReceiver } from './receiver.js';
import { driveTraffic, SHOP_FOLDER, startShop } from './shop.js';

const { values: flags } = parseArgs({ options: { serve: { type: 'boolean' } } });
const receiver = process.env.SENTRY_DSN ? undefined : await startReceiver();
const port = flags.serve ? (process.env.PORT ?? '3000') : '0';
const shop = await startShop({ SENTRY_DSN: receiver?.dsn ?? process.env.SENTRY_DSN, PORT: port });
const startedAt = performance.now();

try {
  await driveTraffic(shop.url);
  if (flags.serve) {
    console.log(`Serving ${shop.url}/products and ${shop.url}/fixed/products. Press Ctrl-C for the issues.`);
    await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
    console.log();
  }
} finally {
  if (!(await shop.stop())) {
    console.error('The sample app could not send all of its events.');
    process.exitCode = 1;
  }
  receiver?.close();
}

if (receiver) {
  const issues = groupIntoIssues(receiver.events);
  console.log(`${issues.length} issues from ${receiver.events.length} events\n`);
  for (const issue of issues) console.log(`${formatIssue(issue, SHOP_FOLDER)}\n`);
  console.log(formatRanking(issues, performance.now() - startedAt));
} else if (!process.exitCode)
  console.log('Sent the events to SENTRY_DSN. Search your issues for has:blocking.kind.');
