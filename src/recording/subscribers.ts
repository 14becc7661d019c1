import { quietStdioMs, type Settings } from '../settings';
import type { SubscriberState, ThreadState } from './probe/thread-state';
import type { Callback, Turn } from './turn';

/** Whoever gets the recorded turns: a Sentry client, log mode, a test helper or `startBlockingMonitor`. */
export interface Subscriber extends SubscriberState {
  readonly settings: Settings;
  /** Its debug log. */
  readonly log: {
    readonly isOn: boolean;
    say(message: string): void;
    failed(what: string, error: unknown): void;
  };
  readonly reporter: { currentJob?(): object | undefined; onOutOfWork?(): boolean; exhaustive?: boolean };
  /** The subscriber has no turn to work on. */
  readonly isIdle: boolean;
  onTurn(turn: Turn): void;
  /** Gets a long callback as soon as it ends, ahead of its turn. */
  onLongCallback(callback: Callback): void;
  /** Makes the subscriber analyse the turns that it has put aside as possibly part of boot. */
  stopWaitingForBoot(): void;
  /** Called every second. */
  runMaintenance(): void;
}

/** The thread's subscribers, with the early exits that a wrapper may take because all of them would agree. */
export class Subscribers {
  running: readonly Subscriber[] = [];
  minDurationMs = 0;
  quietStdioMs = 0;
  isModuleLoadingQuiet = true;
  /** A debug log wants to hear even of calls that an early exit would turn away. */
  isExplaining = false;

  constructor(private readonly state: ThreadState) {}

  set(running: readonly Subscriber[]): void {
    const all = running.map(({ settings }) => settings);
    this.running = running;
    this.state.subscribers = running;
    this.minDurationMs = Math.min(...all.map(({ minDurationMs }) => minDurationMs));
    this.quietStdioMs = Math.min(
      ...all.map((settings) => (settings.allow.stdio ? quietStdioMs(settings) : 0)),
    );
    this.isModuleLoadingQuiet = all.every(({ allow }) => allow.moduleLoading);
    this.isExplaining = running.some(({ log }) => log.isOn);
  }

  /** The running request's own scope, if a subscriber knows of such scopes. */
  currentJob(): object | undefined {
    for (const { reporter } of this.running) if (reporter.currentJob) return reporter.currentJob();
    return undefined;
  }

  submit(turn: Turn): void {
    this.forEach((subscriber) => subscriber.onTurn(turn));
  }

  /** A failure stays with its subscriber and never reaches the app. */
  forEach(visit: (subscriber: Subscriber) => void): void {
    for (const subscriber of this.running) {
      try {
        visit(subscriber);
      } catch (error) {
        subscriber.log.failed('The blocking monitor', error);
      }
    }
  }

  readonly explain = (message: string): void => this.forEach(({ log }) => log.say(message));
}
