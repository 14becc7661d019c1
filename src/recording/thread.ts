import { CallClock } from './probe/call-clock';
import { HangHandover } from './probe/hang-handover';
import type { ThreadState } from './probe/thread-state';
import { Subscribers } from './subscribers';
import { Callbacks } from './thread/callbacks';
import { CpuWait } from './thread/cpu-wait';
import { GcObserver } from './thread/garbage-collection';
import { Lifecycle } from './thread/lifecycle';
import { Requests } from './thread/requests';
import { Suppression } from './thread/suppression';
import { HangClaims } from './watchdog/hang-claims';
import { ProbeGate } from './watchdog/probe-gate';
import { newSharedState } from './watchdog/shared-state';

interface ThreadListener {
  onCallbackEnd(id: number): void;
  onTurnEnd(): void;
  /** A probe is waiting, and a wrapper has just got control back from native code. */
  onWaitingProbe(): void;
}

/**
 * The one object that every part of recording is given. Each member is the only writer of its own state, and the
 * other parts change that state through the member's methods.
 */
export class Thread {
  readonly callbacks: Callbacks;
  readonly callClock = new CallClock();
  readonly cpuWait = new CpuWait();
  readonly gc = new GcObserver();
  readonly hangClaims = new HangClaims();
  readonly hangs: HangHandover;
  readonly lifecycle = new Lifecycle();
  readonly probeGate: ProbeGate;
  readonly requests = new Requests();
  readonly shared = newSharedState();
  readonly subscribers: Subscribers;
  readonly suppression = new Suppression();
  /** The plain fields of the members above, which are all that a probe may read. */
  readonly state: ThreadState;

  constructor(private readonly listener: ThreadListener) {
    this.callbacks = new Callbacks(listener.onCallbackEnd, this.suppression.state);
    this.state = {
      suppression: this.suppression.state,
      requests: this.requests.state,
      callbackEnd: this.callbacks.signal,
      subscribers: [],
    };
    this.subscribers = new Subscribers(this.state);
    this.hangs = new HangHandover(this.state);
    this.probeGate = new ProbeGate(this.shared.flags, listener.onWaitingProbe);
  }

  /** Called at any sign that the event loop has turned, and when it will not turn again. */
  endTurn(): void {
    this.callbacks.end();
    this.cpuWait.read();
    this.listener.onTurnEnd();
  }
}
