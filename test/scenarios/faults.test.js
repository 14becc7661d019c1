// Breaks the built-ins under the package's own code, to see that no error of its gets out to the app.
import { expect, test } from 'vitest';
import { createApp } from '../support/app.js';

// Each throws on one call in `EVERY`, if its caller is the package.
const BREAKER = `
  const capture = require('vm').runInNewContext(\`Error.stackTraceLimit = 1; Error.prepareStackTrace = (_, sites) => sites;
    (below) => { const holder = {}; Error.captureStackTrace(holder, below); return holder.stack[0]?.getFileName?.()?.includes('/dist/sentry-blocking'); }\`);
  const { apply } = Reflect;
  const state = (module.exports = { isOn: false, faults: 0 });
  let calls = 0;
  for (const [owner, names] of [
    [Math, ['min', 'max']],
    [Array.prototype, ['push', 'some', 'filter', 'reduce', 'at', 'flatMap', 'forEach']],
    [Map.prototype, ['get', 'set']],
    [Set.prototype, ['has']],
    [WeakMap.prototype, ['has']],
    [String.prototype, ['includes']],
  ]) for (const name of names) {
    const original = owner[name];
    owner[name] = function broken(...args) {
      if (state.isOn && ++calls % process.env.EVERY === 0 && capture(broken)) { state.faults++; throw new Error('injected'); }
      return apply(original, this, args);
    };
  }`;

const APP = `
  const breaker = require('breaker');
  const { init, sleep, spin, watchdog } = require('harness');
  const [fs, http, http2] = ['fs', 'http', 'http2'].map(require);
  const Sentry = init({ stallThresholdMs: 30, cooldownMs: 0, startupWindowMs: 0, metrics: true }, { tracesSampleRate: 1 });
  let detections = 0;
  Sentry.getClient().on('beforeSendEvent', ({ tags }) => (detections += tags?.['blocking.api'] === 'fs.lstatSync'));
  async function handle(request, response) {
    const size = fs.statSync(__filename).size + require('child_process').execSync('echo 1').length;
    spin(40);
    Sentry.withoutBlockingDetection(() => fs.existsSync('.'));
    await sleep(5);
    response.end(String(size > 0));
  }
  const listen = (server) => new Promise((resolve) => server.listen(0, '127.0.0.1', () => resolve('http://127.0.0.1:' + server.address().port)));
  watchdog().then(async () => {
    breaker.isOn = true;
    const servers = [http.createServer(handle), http2.createServer(handle)];
    const url = await listen(servers[0]);
    const session = http2.connect(await listen(servers[1]));
    const answers = new Set();
    for (let round = 0; round < 8; round++) {
      answers.add(await (await fetch(url)).text());
      answers.add(String(await session.request().toArray()));
      await Sentry.flush(20);
    }
    breaker.isOn = false;
    await sleep(1);
    Sentry.withIsolationScope(() => fs.lstatSync('.'));
    await Sentry.flush();
    console.log([...answers].join(), breaker.faults > 0, detections);
    session.close();
    servers.forEach((server) => server.close());
    breaker.isOn = true;
  });`;

test.each([1, 7, 53])(
  'with a fault in one of %i calls, the app runs on, and detection does afterwards',
  async (EVERY) => {
    const app = createApp({ 'app.js': APP, 'node_modules/breaker.js': BREAKER });
    const { code, stdout, stderr, receiver } = await app.run('app.js', { env: { EVERY } });
    expect([code, stdout, stderr]).toEqual([0, 'true true 1\n', '']);
    expect(receiver.events.filter(({ tags }) => !tags?.['blocking.kind'])).toEqual([]);
  },
);
