// The watchdog thread's entry point.
import { workerData } from 'node:worker_threads';
import type { WatchdogData } from './detectors/watchdog/protocol';
import { watch } from './detectors/watchdog/watch';
import { sendHangToLog } from './reporters/log/hang-sender';
import { sendHangToSentry } from './reporters/sentry/hang-sender';

watch(workerData as WatchdogData, { sentry: sendHangToSentry, log: sendHangToLog });
