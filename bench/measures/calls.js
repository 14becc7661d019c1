import { runOnce } from '../lab.js';
import { median, progress, row, spread } from '../report.js';

// V8 inlines differently in each.
const PROCESSES = 9;
const LOOPS = [
  ['existsSyncAtFirst', '`existsSync` in a hot loop, over its first 400,000 calls', 1.25],
  ['existsSync', 'the same, later', 1.25],
  ['timed', 'the same with two clock reads, no product'],
  ['suppressed', 'the same, suppressed', 1.1],
  ['parse', '`JSON.parse` of small input', 1.03],
  ['decode', '`Buffer.toString` of 67 bytes', 1.05],
  ['concat', '`Buffer.concat` of two such', 1.05],
  ['query', 'a prepared SQLite read, with libsql', 1.05],
];

export async function calls(env) {
  const runs = [];
  while (runs.length < PROCESSES) {
    progress('calls', runs.length + 1, PROCESSES);
    runs.push(await runOnce(['hot-loops.cjs'], { ...env, TOOL: 'ours' }));
  }
  const rows = LOOPS.map(([key, work, target]) => {
    const ratios = runs.map((run) => run[key]);
    return row(work, target && `${target} ×`, target && median(ratios) <= target, {
      ours: spread(ratios, 3, ' ×'),
    });
  });
  const bare = spread(
    runs.map((run) => run.bareMicroseconds),
    2,
    ' µs',
  );
  return [row('a bare `existsSync`', '', undefined, { ours: bare }), ...rows];
}
