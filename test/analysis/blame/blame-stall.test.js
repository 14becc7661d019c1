import { describe, expect, test } from 'vitest';
import { blameStall } from '../../../src/analysis/blame/blame-stall.ts';
import { captureStack, toFrames } from '../../../src/stack/capture/capture.ts';
import { CallSites } from '../../../src/stack/sites/call-site.ts';
import { runAtOnce } from '../../../src/util/task.ts';

const blameOf = (samples) => runAtOnce(blameStall(new CallSites('/srv', () => {}), samples));

describe('late samples at the head of a function', () => {
  const frame = (functionName, line, column = 14) => ({
    file: 'app.js',
    functionName,
    line,
    column,
    functionLine: line,
    functionColumn: 1,
  });
  const [head, body, caller] = [frame('inner', 1), frame('inner', 1, 60), frame('outer', 9, 60)];
  const late = (ownMs, ...frames) => ({ frames, ownMs, isLate: true });
  const prompt = (ownMs, ...frames) => ({ frames, ownMs, isLate: false });

  test.each([
    ['a loop on a busy machine', [prompt(5, head, caller), late(200, head, caller), late(100, head, caller)]],
    ['a loop whose first probe was slow', [late(150, head, caller), prompt(200, head, caller)]],
    ['a promise chain that the collector holds up', [prompt(5, head), late(200, head)]],
  ])('count for it in %s', (_, samples) => {
    expect(blameOf(samples)).toMatchObject({ callSite: { function: 'inner' }, approximate: false });
  });

  test.each([
    ['only afterwards', [late(300, head, caller), prompt(5, head, caller)]],
    ['only further in', [prompt(5, body, caller), late(300, head, caller)]],
  ])('count for its caller when it was seen running %s', (_, samples) => {
    expect(blameOf(samples)).toMatchObject({ callSite: { function: 'outer' }, approximate: true });
  });

  test('count for no one when it has no caller and was never seen running', () => {
    expect(blameOf([prompt(5, caller), late(300, head)]).fingerprint).toEqual([
      'blocking:stall;',
      'unattributed;',
    ]);
  });
});

describe("a stall in Node's streams", () => {
  const samplesIn = (file, count) => {
    const frame = { file, functionName: 'run', line: 2, column: 60, functionLine: 1, functionColumn: 1 };
    return Array.from({ length: count }, () => ({ frames: [frame], ownMs: 5, isLate: false }));
  };
  const inStreams = samplesIn('node:internal/streams/readable', 40);

  test('is not charged to a dependency that stray samples show', () => {
    const site = blameOf([...samplesIn('/srv/node_modules/router/index.js', 2), ...inStreams]);
    expect([site.callSite, site.nodeModule]).toEqual([undefined, 'streams']);
  });

  test.each([
    ['a dependency that does part of the work', '/srv/node_modules/parser/index.js', 8, 'parser/index.js'],
    ['the app, however few samples show it', 'rows.js', 1, 'rows.js'],
  ])('is charged to %s', (_, path, count, file) => {
    expect(blameOf([...samplesIn(path, count), ...inStreams]).callSite.file).toBe(file);
  });
});

test.each(['indexOf', 'startsWith'])('String.%s has one name on every Node version', (method) => {
  let frames;
  'a'[method]({
    toString: function toString() {
      frames = toFrames(captureStack(toString, 1));
      return 'a';
    },
  });
  expect(frames[0].functionName).toBe(`String.${method}`);
});
