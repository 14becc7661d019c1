import { engine } from './blocking-monitor';

export type { Detection } from './detection';
export { assertNoBlocking, BlockingError } from './reporting/testing/assert';
export { collectBlocking, type CollectOptions } from './reporting/testing/collect';

// Now, so that code which is loaded after this and keeps `readFileSync` in a variable keeps the wrapper.
engine().keepWrappers();
