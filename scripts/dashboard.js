// `npm run dashboard`: shows the sample app's issues in Bugsink, a Sentry-compatible server.
import { once } from 'node:events';
import { driveTraffic, startShop } from '../sample-app/demo/shop.js';
import { startBugsink } from './servers/bugsink.js';
import { MissingPython } from './servers/python.js';

const bugsink = await startBugsink().catch((error) => {
  if (!(error instanceof MissingPython)) throw error;
  console.error(error.message);
  process.exit(1);
});
const interrupted = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);

let shop;
try {
  shop = await startShop({ SENTRY_DSN: bugsink.dsn, SENTRY_RELEASE: 'sample-shop@1.0.0' });
  await driveTraffic(shop.url);
  console.log(`Issues      ${bugsink.url}/issues/${bugsink.project}/
Login       ${bugsink.login}
Password    ${bugsink.password}
Sample app  ${shop.url}/products

Press Ctrl-C to stop.`);
  await interrupted;
} finally {
  await shop?.stop();
  await bugsink.stop();
}
