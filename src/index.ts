export {
  type BlockingMonitorHandle,
  markAsBlocking,
  startBlockingMonitor,
  withoutBlockingDetection,
} from './api';
export type { MarkOptions } from './detectors/calls/mark';
export type { Detection } from './policy/detection';
export type { BlockingDetectionOptions, IgnoreRule } from './options';
export { blockingDetectionIntegration, BlockingDetectionIntegration } from './reporters/sentry/integration';
