import type { ThreadState } from '../probe/thread';
import { Callbacks } from './callbacks';
import { CpuWait } from './cpu-wait';
import { LongCollections } from './garbage-collection';
import { Lifecycle } from './lifecycle';
import { Requests } from './requests';
import { Suppression } from './suppression';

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
