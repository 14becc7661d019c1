// The `run` and `check` commands load this into every Node process that they start, through NODE_OPTIONS.
import { startWatching } from './command/watch/start';

startWatching();
