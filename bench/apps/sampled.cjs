// The Express app, in which each message switches the random sample of callbacks on or off. One process for both
// resolves a far smaller cost than two can, since they share their compiled code and their heap.
const { cpuMs } = require('./tool.cjs');
const { startBlockingMonitor } = require('sentry-blocking-detection');

let [isOn, monitor, probes] = [false, undefined, 0];

const key = Object.getOwnPropertySymbols(globalThis).find(({ description }) =>
  description.includes('detection.probe.'),
);
const probe = globalThis[key];
Object.defineProperty(globalThis, key, { value: () => (probes++, probe()) });

require('./express.cjs');
process.removeAllListeners('message').on('message', (message) => {
  if (message === 'switch') {
    isOn = !isOn;
    monitor?.stop();
    monitor = startBlockingMonitor({ repeatedStallMs: isOn && 80 });
  } else process.send({ cpuMs: cpuMs(), probes, isOn });
});
