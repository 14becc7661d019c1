import fs from 'node:fs';
import { withoutBlockingDetection } from 'sentry-blocking-detection';

const SETTINGS = new URL('../data/settings.json', import.meta.url);

// Reached from a handler and from a timer, and still one issue.
export function loadSettings() {
  return JSON.parse(fs.readFileSync(SETTINGS, 'utf8'));
}

export async function loadSettingsAsync() {
  return JSON.parse(await fs.promises.readFile(SETTINGS, 'utf8'));
}

// Rare and deliberate, so it is excused.
export function reloadSettings() {
  return withoutBlockingDetection(() => JSON.parse(fs.readFileSync(SETTINGS, 'utf8')));
}
