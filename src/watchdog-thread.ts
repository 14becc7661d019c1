// The watchdog thread's entry point.
import { workerData } from 'node:worker_threads';
import { sendHangToLog } from './log/hang-sender';
import { sendHangToSentry } from './sentry/hang-sender';
import type { WatchdogData } from './stalls/protocol';
import { Hangs } from './stalls/thread/hangs';
import { watch } from './stalls/thread/watch';

const data = workerData as WatchdogData;
const hangs = new Hangs(data, { sentry: sendHangToSentry, log: sendHangToLog });
watch(data, hangs);
