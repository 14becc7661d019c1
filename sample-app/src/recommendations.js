import { setImmediate } from 'node:timers/promises';

const SEARCH_MS = 350;
const STEP_MS = 5;

// Tries baskets until its time is up. No blocking API is involved: only the watchdog can see it.
function searchBaskets(best, timeMs) {
  const deadline = performance.now() + timeMs;
  while (performance.now() < deadline) {
    const basket = Math.floor(Math.random() * 1e6);
    if (Math.sin(basket) > best.score) best = { basket, score: Math.sin(basket) };
  }
  return best;
}

export function findRelated() {
  return searchBaskets({ score: -1 }, SEARCH_MS);
}

export async function findRelatedInSteps() {
  let best = { score: -1 };
  for (let spentMs = 0; spentMs < SEARCH_MS; spentMs += STEP_MS) {
    best = searchBaskets(best, STEP_MS);
    await setImmediate();
  }
  return best;
}
