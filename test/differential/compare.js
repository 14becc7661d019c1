// Runs a program with and without the integration, and requires that nothing of the program's own differs.
import fs from 'node:fs';
import { expect } from 'vitest';
import { createApp, functionOf, newReceiver, writeFiles } from '../support/app.js';

const SUBJECT = fs.readFileSync(new URL('subject.cjs', import.meta.url));
const NOTE = /^note: (.*)\n/gm;
// The one difference that is allowed in the output; see docs/safety.md.
const WRAPPER_LINE = /^ +at .*node:sentry-blocking-detection:\d+:\d+\)?\n/gm;
const LOG_MODE_LINE = /^\{"record":.*\n/gm;
const PROCESS_ID = /^\(node:\d+\)/gm;
const VARIES_BY_RUN = new Set(
  'event_id timestamp trace_id span_id app_start_time app_memory free_memory boot_time'.split(' '),
);

export const SUBJECT_FILES = { 'node_modules/subject/index.js': SUBJECT };

export function program(files) {
  const own = typeof files === 'string' ? { 'app.js': files } : files;
  return createApp({ ...own, ...SUBJECT_FILES });
}

function ownPartOf({ code, signal, stdout, stderr, receiver }) {
  const events = receiver.events.filter(({ tags }) => !tags?.['blocking.kind']);
  const lasting = events.map((event) =>
    JSON.stringify(event, (key, value) => {
      if (key === 'integrations') return value.filter((name) => name !== 'BlockingDetection');
      return VARIES_BY_RUN.has(key) ? undefined : value;
    }),
  );
  return {
    code,
    signal,
    stdout: stdout.replace(NOTE, '').replace(WRAPPER_LINE, ''),
    stderr: stderr.replace(LOG_MODE_LINE, '').replace(WRAPPER_LINE, '').replace(PROCESS_ID, ''),
    // Requests that are sent together can arrive in any order.
    events: lasting.sort().map((text) => JSON.parse(text)),
    sessions: receiver
      .itemsOf('session')
      .map(({ status, errors }) => `${status}, ${errors} errors`)
      .sort(),
  };
}

async function runOnce(app, isWatched, { args = ['app.js'], watchedArgs = [], answer, drive, env }) {
  const receiver = await newReceiver();
  if (answer) receiver.answer = answer;
  const running = await app.launch([...(isWatched ? watchedArgs : []), ...args], {
    receiver,
    env: { WATCHED: String(Number(isWatched)), ...env },
  });
  running.release = () => writeFiles(app.folder, { [`done${running.child.pid}`]: '' });
  await drive?.(running, isWatched);
  const result = await running.ended;
  return { ...result, notes: [...result.stdout.matchAll(NOTE)].map(([, json]) => JSON.parse(json)) };
}

/**
 * Gives what the two runs have in common, and each whole run. `detected` names the functions and APIs that the
 * watched run reported. A program that does not exit by itself fails by the test's time-out.
 */
export async function compare(files, options = {}) {
  const app = files.launch ? files : program(files);
  const [plain, watched] = await Promise.all([runOnce(app, false, options), runOnce(app, true, options)]);
  const common = ownPartOf(plain);
  expect(ownPartOf(watched)).toEqual(common);
  expect(plain.events).toEqual([]);
  const detected = [...new Set(watched.events.map(functionOf))];
  return { ...common, plain, watched, detected: detected.sort() };
}
