import { setImmediate } from 'node:timers/promises';

const SEARCH_MS = 350;
const STEP_MS = 5;

const cpuMs = () => process.cpuUsage().user / 1000;

// Tries baskets until its CPU time is up. No blocking API is involved: only the watchdog can see it.
function searchBaskets(best, timeMs) {
  for (const deadline = cpuMs() + timeMs; cpuMs() < deadline;) {
    for (let tries = 0; tries < 20_000; tries++) {
      const basket = Math.floor(Math.random() * 1e6);
      if (Math.sin(basket) > best.score) best = { basket, score: Math.sin(basket) };
    }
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
