import type { BlockingMonitor } from './monitor';
import type { PostHang } from '../detectors/hangs/notice';

/** The running monitors, and what the hot path needs to know of all of them at once. */
export const monitors = {
  running: [] as readonly BlockingMonitor[],
  minDurationMs: 0.0,
  stdioExemptMs: 0.0,
  exemptsModuleLoading: true,
  isExhaustive: false,
  /** A debug log wants to hear even of calls that a cheap check would turn away. */
  isExplaining: false,
  /** Set while there is a watchdog. */
  postHang: undefined as PostHang | undefined,
};

export function setMonitors(running: readonly BlockingMonitor[]): void {
  monitors.running = running;
  monitors.minDurationMs = Math.min(...running.map(({ settings }) => settings.minDurationMs));
  monitors.stdioExemptMs = Math.min(...running.map(({ stdioExemptMs }) => stdioExemptMs));
  monitors.exemptsModuleLoading = running.every(({ settings }) => settings.allow.moduleLoading);
  monitors.isExhaustive = running.some(({ reporter }) => reporter.exhaustive);
  monitors.isExplaining = running.some(({ reporter }) => reporter.explain);
}

/** A failure stays with its monitor and never reaches the app. */
export function forEachMonitor(visit: (monitor: BlockingMonitor) => void): void {
  for (const monitor of monitors.running) {
    try {
      visit(monitor);
    } catch (error) {
      monitor.log.failed('The blocking monitor', error);
    }
  }
}

export function explain(message: string): void {
  forEachMonitor(({ log }) => log.say(message));
}
