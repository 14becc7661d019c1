// Runs one workload until it has met enough probes and hangs, and prints the different results that it gave.
const { createHash } = require('node:crypto');
const { sleep } = require('harness');
const { isWatched, start } = require('./start.cjs');
const { counts, workloads } = require('./workloads.cjs');

const { name, hasHooks, leastProbes, leastHangs } = JSON.parse(process.env.TORTURE);
const SHORTEST_CALLBACK_MS = 50;
const LONGEST_CALLBACK_MS = 2000;

const disturb = (event) => (counts.push(0), event);
const seen = { probes: 0, hangs: 0 };
const options = { stallThresholdMs: 10, hangThresholdMs: 20, cooldownMs: 0, maxEventsPerHour: Infinity };
const onDetection = ({ kind }) => (seen.hangs += kind === 'hang');

/** The watchdog reads this global each time that it has a probe run. */
function countProbes() {
  const key = Object.getOwnPropertySymbols(globalThis).find((each) =>
    each.description.includes('detection.probe'),
  );
  const probe = globalThis[key];
  Object.defineProperty(globalThis, key, { get: () => (seen.probes++, probe) });
}

async function run() {
  const Sentry = await start(
    // Past its start-up window, a process with filters would tell of its hang on stderr.
    { ...options, onDetection, allow: { startup: false }, startupWindowMs: 3_600_000 },
    hasHooks && { beforeSend: disturb },
  );
  if (hasHooks) {
    Sentry.addEventProcessor(disturb);
    Error.prepareStackTrace = (error, sites) => disturb([error, ...sites].join('\n    at '));
  }
  if (isWatched) countProbes();
  const results = new Set();
  let callbackMs = SHORTEST_CALLBACK_MS;
  let hangsBefore = 0;
  do {
    await sleep(1);
    await Sentry.flush();
    // A slow machine's watchdog needs longer callbacks to send a hang before they end.
    const needsLonger = seen.hangs === hangsBefore && seen.hangs < leastHangs;
    callbackMs = Math.min(
      LONGEST_CALLBACK_MS,
      Math.max(SHORTEST_CALLBACK_MS, callbackMs * (needsLonger ? 1.1 : 0.97)),
    );
    hangsBefore = seen.hangs;
    for (const end = Date.now() + callbackMs; Date.now() < end;) {
      const result = workloads[name]();
      results.add(JSON.stringify(result instanceof Promise ? await result : result));
    }
  } while (isWatched && (seen.probes < leastProbes || seen.hangs < leastHangs));
  console.log([...results].map((text) => createHash('sha1').update(text).digest('hex')).join());
}

run().catch((error) => {
  console.log(error);
  process.exit(1);
});
