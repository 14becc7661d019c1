import { expect, test } from 'vitest';
import { stallsOf } from '../../src/monitor/stall-judge';

const durationsOf = (sample) =>
  Object.values(
    stallsOf({ samples: [{ at: 1000, postedAt: 0, heldMs: 1000, weightMs: 1000, frames: [], ...sample }] }),
  ).map(({ durationMs }) => Math.round(durationMs));

test.each([
  [{ gcMs: 0, waitMs: 0 }, [1000, 0, 0]],
  [{ gcMs: 400, waitMs: 0 }, [600, 400, 0]],
  [{ gcMs: 0, waitMs: 750 }, [250, 0, 750]],
  [{ gcMs: 400, waitMs: 750 }, [150, 100, 750]],
])('a second with %j is split into own time, collection and waiting as %j', (sample, parts) => {
  expect(durationsOf(sample)).toEqual(parts);
});
