export {
  type BlockingMonitorHandle,
  markAsBlocking,
  startBlockingMonitor,
  withoutBlockingDetection,
} from './api';
export type { MarkOptions } from './detectors/calls/mark';
export type { Detection } from './policy/detection';
export type { BlockingDetectionOptions, IgnoreRule } from './policy/settings';
export { blockingDetectionIntegration, BlockingDetectionIntegration } from './reporters/sentry/integration';
