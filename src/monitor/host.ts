import type { ThreadState } from '../recording/probe/thread-state';
import { Callbacks } from '../recording/thread/callbacks';
import { CpuWait } from '../recording/thread/cpu-wait';
import { LongCollections } from '../recording/thread/garbage-collection';
import { Lifecycle } from '../recording/thread/lifecycle';
import { Requests } from '../recording/thread/requests';
import { Suppression } from '../recording/thread/suppression';

/** What is known of the running thread. Each part keeps its own state, and is told of events through its methods. */
export class Host {
  readonly callbacks: Callbacks;
  readonly collections = new LongCollections();
  readonly cpuWait = new CpuWait();
  readonly lifecycle = new Lifecycle();
  readonly requests = new Requests();
  readonly suppression = new Suppression();
  /** What probes read of the parts above. */
  readonly thread: ThreadState;

  constructor(onCallbackEnd: (id: number) => void) {
    this.callbacks = new Callbacks(onCallbackEnd);
    this.thread = {
      suppression: this.suppression.state,
      requests: this.requests.state,
      callbackEnd: this.callbacks.signal,
      watchers: [],
    };
  }
}
