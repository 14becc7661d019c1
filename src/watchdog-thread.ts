// The watchdog thread's entry point.
import { workerData } from 'node:worker_threads';
import type { WatchdogData } from './recording/watchdog/protocol';
import { watch } from './recording/watchdog/watch';
import { HangReporter } from './reporting/hang-reporter';
import { sendHangToLog } from './reporting/log/hang-sender';
import { sendHangToSentry } from './reporting/sentry/hang-sender';
import { listenForFaults } from './util/guard';

// A fault here ends this thread alone. The main thread then logs it and starts another.
listenForFaults((error) =>
  process.nextTick(() => {
    throw error;
  }),
);

const SENDERS = { sentry: sendHangToSentry, log: sendHangToLog };

watch(
  workerData as WatchdogData,
  (thread, port, whileBusy) => new HangReporter(thread, port, SENDERS, whileBusy),
);
