// Installed as the package `harness` beside each test app, so that its frames are not the app's.
const http = require('node:http');

let Sentry;
exports.workers = [];
const online = new Promise((resolve) =>
  process.on('worker', (worker) => {
    // Node's loader thread is announced as well.
    if (worker.constructor.name === 'Worker') exports.workers.push(worker.once('online', resolve));
  }),
);

exports.init = (options, sentryOptions) => {
  Sentry = require('sentry-blocking-detection/node');
  const integrations = [Sentry.blockingDetectionIntegration(options)];
  Sentry.init({ integrations, ...sentryOptions });
  return Sentry;
};

/** Resolves once the watchdog thread runs. */
exports.watchdog = async () => {
  const keepAlive = setInterval(() => {}, 1000);
  await online;
  clearInterval(keepAlive);
};

exports.announce = async (server, { hasWatchdog = true } = {}) => {
  if (hasWatchdog) await online;
  if (!server.listening) await new Promise((resolve) => server.once('listening', resolve));
  process.on('message', async () => {
    await Sentry?.flush();
    process.send('flushed');
  });
  process.send({ port: server.address().port });
};

/** Each route's result is its response. */
exports.serve = (routes, options) => {
  const server = http.createServer(async (request, response) => {
    const result = await routes[request.url.slice(1).split('?')[0]](request, response);
    if (!response.writableEnded) response.end(JSON.stringify(result ?? null));
  });
  exports.announce(server.listen(0, '127.0.0.1'), options);
  return server;
};

exports.sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const isWindows = process.platform === 'win32';

/** A shell command that takes that long. */
exports.sleepCommand = (ms) => (isWindows ? `node -e "setTimeout(Date, ${ms})"` : `sleep ${ms / 1000}`);

/** A shell command that ends once the file is there, or the app is gone. */
exports.awaitFileCommand = (file) =>
  isWindows
    ? `node -e "setInterval(() => (fs.existsSync('${file}') || !fs.existsSync('app.js')) && process.exit(), 20)"`
    : `until [ -e ${file} ] || [ ! -e app.js ]; do sleep 0.02; done`;

// Taken before any wrapper is installed, so that these reads are no calls.
const { openSync, readSync, existsSync } = require('node:fs');
const COUNTERS = '/proc/thread-self/schedstat';
const counters = existsSync(COUNTERS) && openSync(COUNTERS);
const text = Buffer.alloc(64);

/** How long this thread has waited for a CPU, which the product does not count as blocking. */
function waitedMs() {
  return counters ? text.toString('latin1', 0, readSync(counters, text, 0, 64, 0)).split(' ')[1] / 1e6 : 0;
}

/** A clock that stands still while this thread waits for a CPU. */
function ownNow() {
  let start, at;
  // A wait between the two readings would be counted to only one of them.
  do at = (start = Date.now()) - waitedMs();
  while (Date.now() - start > 1);
  return at;
}
exports.ownNow = ownNow;

/** Holds the loop for `ms` of this thread's own time, however busy the machine is. */
exports.spin = (ms) => {
  for (const goal = ownNow() + ms; ownNow() < goal;) for (const end = goal + waitedMs(); Date.now() < end;);
};
