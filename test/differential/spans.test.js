import { test } from 'vitest';
import { compareSpans, JOBS_APP } from '../support/spans.js';

test.each(['static', 'stream'])(
  "with traceLifecycle %s, the app's spans keep their number, order, user and moment",
  (lifecycle) => compareSpans(JOBS_APP, lifecycle),
);
