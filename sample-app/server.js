import * as Sentry from 'sentry-blocking-detection/node';
import { app } from './src/app.js';
import { printInvoice, printInvoiceAsync } from './src/invoices.js';
import { consume } from './src/queue.js';

consume({ 'print invoice': printInvoice, 'print invoice, fixed': printInvoiceAsync });

const server = app.listen(Number(process.env.PORT ?? 3000), '127.0.0.1', (error) => {
  if (error) throw error;
  const url = `http://127.0.0.1:${server.address().port}`;
  if (process.send) process.send({ url });
  else console.log(`Listening on ${url}`);
});
// On a slow machine a stall can outlast the default of 5 s, and Node then resets the connections that were waiting.
server.keepAliveTimeout = 60_000;

async function shutDown() {
  server.close();
  process.exit((await Sentry.close(5000)) ? 0 : 1);
}

for (const ending of ['SIGINT', 'SIGTERM', 'disconnect']) process.once(ending, shutDown);
