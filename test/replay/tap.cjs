// Installed as the package `tap` beside an app that is being recorded. It takes each turn that is meant for the
// analysis, and writes those of the last step to `turns.json` whenever the test asks for a flush.
const { writeFileSync } = require('node:fs');

const turns = [];
const ids = new WeakMap();
let lastId = 0;

function idOf(object) {
  if (!ids.has(object)) ids.set(object, ++lastId);
  return ids.get(object);
}

/** The handles to a request are the only part of a turn that is not JSON. */
function withoutHandles(key, value) {
  if (typeof value !== 'object' || value === null) return value;
  if (key === 'request' || key === 'job') return idOf(value);
  if (key !== 'handle') return value;
  const { url } = value.isolationScope.getScopeData().sdkProcessingMetadata.normalizedRequest ?? {};
  return { path: url && new URL(url).pathname };
}

const { send } = process;
process.send = (message) => {
  const [subscriber] =
    globalThis[Symbol.for('sentry-blocking-detection.monitor.6')].thread.subscribers.running;
  subscriber.onTurn = (turn) => turns.push(turn);
  writeFileSync('turns.json', JSON.stringify(turns.splice(0), withoutHandles));
  return send.call(process, message);
};
