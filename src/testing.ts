import { engine } from './engine';

export type { Detection } from './monitor/detection';
export { assertNoBlocking, BlockingError } from './testing/assert';
export { collectBlocking, type CollectOptions } from './testing/collect';

// Now, so that code which is loaded after this and keeps `readFileSync` in a variable keeps the wrapper.
engine().keepWrappers();
