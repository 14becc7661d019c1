// Prints how many of 100 scripts their time-out ended, with the watchdog probing as fast as it can.
const vm = require('node:vm');
const { startBlockingMonitor } = require('sentry-blocking-detection');
const { sleep, watchdog } = require('./harness.cjs');

const culprits = new Set();
const onDetection = ({ api, callSite }) => api === 'vm.runInContext' && culprits.add(callSite.function);
const monitor = startBlockingMonitor({ stallThresholdMs: 10, cooldownMs: 0, onDetection });
const context = vm.createContext();

function runRule() {
  vm.runInContext('for (const end = Date.now() + 2000; Date.now() < end; );', context, { timeout: 20 });
}

watchdog().then(async () => {
  let timedOut = 0;
  for (let run = 0; run < 100; run++) {
    try {
      runRule();
    } catch ({ code }) {
      timedOut += code === 'ERR_SCRIPT_EXECUTION_TIMEOUT';
    }
    await sleep(0);
  }
  await monitor.stop();
  console.log(JSON.stringify({ timedOut, culprits: [...culprits] }));
});
