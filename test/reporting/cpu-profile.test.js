import { expect, test } from 'vitest';
import { cpuProfileOf } from '../../src/reporting/cpu-profile.ts';
import { CallSites } from '../../src/stack/sites/call-site.ts';
import { runAtOnce } from '../../src/util/task.ts';
import { loadRecording } from '../replay/replay.js';
import { repeat } from '../support/requests.js';

const stalls = loadRecording('stalls');
const firstOf = (recording, ...steps) => recording.start({ profiles: true }).run(...steps)[0];

/** Reads a profile as a viewer does. Gives the milliseconds for each stack, with each frame as `name file:line`. */
function timeByStack(text) {
  const { nodes, samples, timeDeltas, startTime, endTime } = JSON.parse(text);
  expect([samples.length, timeDeltas.reduce((a, b) => a + b)]).toEqual([
    timeDeltas.length,
    endTime - startTime,
  ]);
  const stackOf = (id) => {
    const parent = nodes.find(({ children }) => children.includes(id));
    const { functionName, url, lineNumber } = nodes.find((node) => node.id === id).callFrame;
    const place = url && ` ${url.replace(/.*\/(app|node_modules)\//, '')}:${lineNumber + 1}`;
    return parent ? [...stackOf(parent.id), functionName + place] : [];
  };
  const times = {};
  samples.slice(0, -1).forEach((id, index) => {
    const stack = stackOf(id).slice(-2).join(' > ');
    times[stack] = (times[stack] ?? 0) + timeDeltas[index + 1] / 1000;
  });
  return times;
}

test("has each helper under the stall's function, with the time that the event gives it", () => {
  const { profile, durationMs, appFunctions } = firstOf(stalls, 'spread');
  const expected = appFunctions.map(({ function: name, line, share }) => [
    `spread ${stalls.at('spread')} > ${name} app.js:${line}`,
    expect.closeTo(share * durationMs, 1),
  ]);
  expect([expected.length, timeByStack(profile)]).toEqual([3, Object.fromEntries(expected)]);
});

test('ends in the built-in that had the time', () => {
  expect(Object.keys(timeByStack(firstOf(stalls, 'parse').profile))).toEqual([
    `parse ${stalls.at('parse')} > JSON.parse`,
  ]);
});

test('has the places in the source for a bundle', () => {
  const bundled = loadRecording('bundled');
  expect(Object.keys(timeByStack(firstOf(bundled, 'mixed').profile))).toEqual([
    `invoice ${bundled.at('invoice', 'src/app.js')} > format library/index.js:1`,
    '(program)',
  ]);
});

test('of a frequent block has its many callbacks', () => {
  const { samples } = JSON.parse(firstOf(loadRecording('frequent'), ...repeat(3, 'pages')).profile);
  expect(samples).toHaveLength(95);
});

test('is left out by default, and for a stall with no samples', () => {
  expect([stalls.start().run('spread')[0].profile, firstOf(stalls, ...repeat(5, 'collect')).profile]).toEqual(
    [undefined, undefined],
  );
});

test('keeps all the time, but only 2,000 nodes, of endlessly different stacks', () => {
  const sampleIn = (_, index) => ({ ownMs: 1, frames: [], api: `api${index}` });
  const profile = runAtOnce(
    cpuProfileOf(new CallSites('/srv', () => {}), Array.from({ length: 3000 }, sampleIn)),
  );
  expect(JSON.parse(profile)).toMatchObject({ nodes: { length: 2000 }, endTime: 3e6 });
});
