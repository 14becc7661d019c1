// The recorded pool was filled by logins, with a file read behind them. The tests change when its tasks ran.
import { expect, test } from 'vitest';
import { loadRecording, messagesOf, sitesOf } from '../replay/replay.js';

const recording = loadRecording('pool');
const isLogIn = ({ stacks }) => stacks[0].some(({ functionName }) => functionName === 'logIn');
const runsOf = (...pairs) => pairs.map(([startedAt, endedAt]) => ({ startedAt, endedAt }));

function analyse(replay, logIns, facts) {
  const turn = replay.turnsOf('crowd').find(({ pool }) => pool);
  const tasks = turn.pool.tasks
    .filter(isLogIn)
    .slice(0, 1)
    .map((each) => ({ ...each, runs: runsOf(...logIns) }));
  return replay.analyse([{ ...turn, pool: { ...turn.pool, waitsMs: [1500], tasks, ...facts } }]);
}

const FOUR = [
  [0, 500],
  [100, 600],
  [200, 700],
  [499, 800],
];

test.each([
  ['four at once', FOUR, {}, true],
  ['four, of which the last took the thread of the first', FOUR.with(3, [500, 800]), {}, false],
  ['one that has ended, beside three that still run', [[0, 500], [100], [200], [300]], {}, true],
  ['one, however long', [[0, 5000]], {}, false],
  ['one, in a pool of one thread', [[0, 5000]], { threads: 1 }, true],
  ['four at once, in a pool of eight', FOUR, { threads: 8 }, false],
])("a line's tasks ran %s", (_, logIns, facts, isBlamed) => {
  expect(sitesOf(analyse(recording.start(), logIns, facts))).toEqual([
    isBlamed ? recording.at('logIn') : undefined,
  ]);
});

test.each([
  [{ kindsOfTask: [] }, 'The thread pool was full for 1.5 s', 'unattributed;'],
  [
    { kindsOfTask: ['PBKDF2', 'zlib'] },
    'The thread pool was full of PBKDF2 tasks and zlib compression for 1.5 s',
    'unattributed;',
  ],
  [{ isOfLookups: true, threads: 2 }, 'DNS lookups waited 1.5 s behind slow ones', 'dns;'],
])('with no line, %j gives its title and fingerprint', (facts, message, entry) => {
  expect(analyse(recording.start(), [], { tasks: [], ...facts })).toMatchObject([
    { message, fingerprint: ['blocking:pool;', entry], kind: 'pool', impact: 'high' },
  ]);
});

test('a summary keeps the kind of work, and gives the total', () => {
  const replay = recording.start();
  for (let time = 0; time < 3; time++) analyse(replay, [], { tasks: [], kindsOfTask: ['Brotli'] });
  expect(messagesOf(replay.sumUp('close'))).toEqual([
    'The thread pool was full of Brotli compression for 3.0 s in all',
  ]);
});
