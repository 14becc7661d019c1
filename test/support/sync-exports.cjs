// Prints the running Node's `*Sync` functions that the product leaves unwrapped.
const { startBlockingMonitor } = require('sentry-blocking-detection');

const targets = { Dir: require('node:fs').Dir.prototype };
for (const name of ['fs', 'child_process', 'crypto', 'zlib']) targets[name] = require(`node:${name}`);
const functions = Object.entries(targets).flatMap(([prefix, target]) =>
  Object.getOwnPropertyNames(target)
    .filter((key) => key.endsWith('Sync') && typeof target[key] === 'function')
    .map((key) => ({ name: `${prefix}.${key}`, target, key, original: target[key] })),
);
startBlockingMonitor({ stallThresholdMs: false });
const missing = functions
  .filter(({ target, key, original }) => target[key] === original)
  .map(({ name }) => name);
console.log(JSON.stringify({ checked: functions.length, missing }));
