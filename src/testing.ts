import { blockingMonitor } from './blocking-monitor';

export type { Detection } from './detection';
export { assertNoBlocking, BlockingError } from './reporting/testing/assert';
export { collectBlocking, type CollectOptions } from './reporting/testing/collect';

// The wrappers go on at import, so that code which then keeps `readFileSync` in a variable keeps the wrapper.
blockingMonitor().keepWrappers();
