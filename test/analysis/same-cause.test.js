import { describe, expect, test } from 'vitest';
import { loadRecording, sitesOf } from '../replay/replay.js';
import { issuesOf } from '../support/app.js';

const calls = loadRecording('calls');
const at = (...markers) => markers.map((marker) => calls.at(marker));
const joined = (...steps) => calls.start().run(...steps);
const apart = (...steps) => calls.start({ allow: { sameCause: false } }).run(...steps);

describe('auxiliary calls', () => {
  test("are added to their function's working call, whose fingerprint stays", () => {
    const each = apart('head');
    expect(sitesOf(each)).toEqual(at('exists', 'open', 'stat', 'read', 'close'));
    expect(joined('head')).toMatchObject([
      {
        api: 'fs.readSync',
        fingerprint: each[3].fingerprint,
        calls: 1,
        durationMs: expect.closeTo(each.reduce((total, { durationMs }) => total + durationMs, 0)),
      },
    ]);
  });

  test('stay folded in a later callback that does not reach the working call', () => {
    expect(sitesOf(joined('head', 'missing'))).toEqual(at('read'));
    expect(sitesOf(joined('missing'))).toEqual(at('exists'));
  });

  test('go quiet with a working call that is ignored', () => {
    expect(calls.start({ ignore: [{ api: 'fs.readSync' }] }).run('head')).toEqual([]);
  });

  test.each([
    ['with no working call stand for themselves', 'alone', ['alone']],
    ['on one line and one path are one check', 'oneCheck', ['oneCheck']],
    ['on two paths are one issue', 'twoPaths', ['twoPaths']],
    ["with no working call join the callback's first call", 'twoLines', ['firstLine']],
    ["in a helper join the callback's first working call", 'twoFunctions', ['caller']],
    ['are not added to the call of another callback', 'twoCallbacks', ['before', 'after']],
  ])('%s', (_, step, markers) => {
    expect(sitesOf(joined(step))).toEqual(at(...markers));
  });
});

test('cheap calls join the slow calls of their function, which name the issue and are all that it counts', () => {
  expect(joined('walk').map(({ api, calls }) => [api, calls])).toEqual([['fs.statSync', 20_000]]);
});

test('a cheap call beneath a stall joins it, and one beside it does not', () => {
  expect(sitesOf(joined('document'))).toEqual(at('layOut', 'unrelated'));
});

test('two reads are two issues', () => {
  expect(sitesOf(joined('twoReads'))).toEqual(at('firstRead', 'secondRead'));
});

test('calls with no app frame are one issue for each package, at its first working call', () => {
  expect(sitesOf(joined('stores', 'stores'))).toEqual(['store/index.js:4', 'other-store/index.js:4']);
  expect(issuesOf(apart('stores', 'stores'))).toHaveLength(6);
});

test("a logger's synchronous file is charged to the logger, not to each log statement", () => {
  expect(sitesOf(joined('order', 'order'))).toEqual(['sonic-boom/index.js:1']);
  expect(sitesOf(apart('order', 'order'))).toEqual(at('received', 'low'));
});
