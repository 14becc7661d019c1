export {
  type BlockingMonitorHandle,
  markAsBlocking,
  startBlockingMonitor,
  withoutBlockingDetection,
} from './api';
export type { MarkOptions } from './recording/calls/mark';
export type { Detection } from './detection';
export type { BlockingDetectionOptions, IgnoreRule } from './settings';
export { blockingDetectionIntegration, BlockingDetectionIntegration } from './integration';
