import { engine } from './engine';

export type { Detection } from './policy/detection';
export { assertNoBlocking, BlockingError } from './reporters/testing/assert';
export { collectBlocking, type CollectOptions } from './reporters/testing/collect';

// Now, so that code which is loaded after this and keeps `readFileSync` in a variable keeps the wrapper.
engine().keepWrappers();
