// The watchdog thread's entry point.
import { workerData } from 'node:worker_threads';
import { sendHangToLog } from './reporters/log/hang-sender';
import { sendHangToSentry } from './reporters/sentry/hang-sender';
import type { WatchdogData } from './detectors/watchdog/protocol';
import { HangTimers } from './detectors/hangs/in-watchdog';
import { watch } from './detectors/watchdog/watch';

const data = workerData as WatchdogData;
const hangs = new HangTimers(data, { sentry: sendHangToSentry, log: sendHangToLog });
watch(data, hangs);
