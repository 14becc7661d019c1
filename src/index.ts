export {
  type BlockingMonitorHandle,
  markAsBlocking,
  startBlockingMonitor,
  withoutBlockingDetection,
} from './api';
export type { MarkOptions } from './calls/mark';
export type { Detection } from './monitor/detection';
export type { BlockingDetectionOptions, IgnoreRule } from './options';
export { blockingDetectionIntegration, BlockingDetectionIntegration } from './sentry/integration';
