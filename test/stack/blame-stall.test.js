import { describe, expect, test } from 'vitest';
import { blameStall } from '../../src/stack/blame-stall.ts';
import { CallSites } from '../../src/stack/call-site.ts';
import { captureStack } from '../../src/stack/capture.ts';
import { runAtOnce } from '../../src/util/task.ts';

const blameOf = (samples) => runAtOnce(blameStall(new CallSites('/srv', () => {}), samples));

describe('late samples at the start of a function that a promise called', () => {
  const entering = (functionName, line) => ({
    file: 'chain.js',
    functionName,
    line,
    column: 14,
    functionLine: line,
    functionColumn: 1,
  });
  const late = Array(3).fill({ frames: [entering('step', 1)], weightMs: 100, isLate: true });
  const prompt = (frame) => ({ frames: [frame], weightMs: 5, isLate: false });

  test('count for it when it was running before, as a chain that the collector holds up', () => {
    expect(blameOf([prompt(entering('step', 1)), ...late])).toMatchObject({
      callSite: { function: 'step' },
      approximate: true,
    });
  });

  test.each([
    ['only afterwards', [...late, prompt(entering('step', 1))]],
    ['never', [prompt(entering('other', 9)), ...late]],
  ])('count for no one when it was seen running %s', (_, samples) => {
    expect(blameOf(samples).fingerprint).toEqual(['blocking:stall;', 'unattributed;']);
  });
});

test.each(['indexOf', 'startsWith'])('String.%s has one name on every Node version', (method) => {
  let frames;
  'a'[method]({
    toString: function toString() {
      frames = captureStack(toString, 1);
      return 'a';
    },
  });
  expect(frames[0].functionName).toBe(`String.${method}`);
});
