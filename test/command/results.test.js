import { expect, test } from 'vitest';
import { readResults } from '../../src/command/results.ts';
import { temporaryFolder, writeFiles } from '../support/app.js';

const totals = (count, totalMs) => ({
  count,
  totalMs,
  maxMs: totalMs / count,
  estimated: false,
  requestsDelayed: 1,
});
const site = (name, durationMs, stack, path) => ({
  detection: { fingerprint: [name, ';'], durationMs, stack, ...totals(1, durationMs) },
  path,
});
const sum = (name, count, totalMs) => ({ fingerprint: `${name};`, totals: totals(count, totalMs) });
const lines = (...records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');

test('threads are merged by fingerprint, and ranked by time blocked', async () => {
  const folder = temporaryFolder();
  writeFiles(folder, {
    '1-0-5.jsonl': lines(
      site('read', 2, '', '/app/a.js'),
      sum('read', 1, 2),
      site('read', 2, 'short'),
      sum('read', 3, 3),
    ),
    '1-1-5.jsonl': lines(site('hang', 5000, 'stuck')),
    '2-0-5.jsonl': `${lines(site('read', 9, ''), sum('read', 1, 9), site('read', 9, 'long'))}{"fingerprint":"re`,
    '3-0-5.jsonl': '',
    ending: '',
  });
  expect(await readResults(folder)).toEqual({
    processCount: 3,
    sites: [
      { fingerprint: 'hang;', detection: site('hang', 5000, 'stuck').detection },
      {
        fingerprint: 'read;',
        path: '/app/a.js',
        detection: { ...site('read', 9, 'long').detection, count: 5, totalMs: 14, requestsDelayed: 3 },
      },
    ],
  });
});
