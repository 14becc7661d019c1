import type { Host } from '../monitor/host';
import type { Monitors } from '../recording/subscribers';
import type { CallClock } from '../recording/probe/call-clock';
import type { HangHandover } from '../recording/probe/hang-handover';
import type { WaitingProbe } from './waiting-probe';
import type { SharedState } from '../recording/watchdog/shared-state';

/** What the engine gives to the detectors. */
export interface Parts {
  readonly host: Host;
  readonly monitors: Monitors;
  readonly shared: SharedState;
  readonly callClock: CallClock;
  readonly hangs: HangHandover;
  readonly waitingProbe: WaitingProbe;
  /** For a sign that the event loop has turned, or something that stands in for that. */
  readonly endTurn: () => void;
}
