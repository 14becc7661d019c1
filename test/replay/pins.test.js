// Every recorded step, with all that a user gets of it. A change to the analysis shows here as a change to a pin.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { loadRecording } from './replay.js';

const folder = new URL('recordings/', import.meta.url);
// Some rules wait for a call site's fifth time.
const TIMES = 5;

function outline(detection) {
  const {
    level,
    message,
    fingerprint,
    suggestion,
    path,
    hotFunctions = [],
    appFunctions = [],
    stack,
  } = detection;
  const times = ['durationMs', 'heldMs', 'totalMs', 'maxMs'].map(
    (key) => `${key} ${detection[key].toFixed(2)}`,
  );
  const counts = ['count', 'calls', 'callbacks', 'requestsDelayed'].map((key) => `${key} ${detection[key]}`);
  const frames = stack.split('\n').map((line) =>
    line
      .replace(/ \(?(\w:)?\/.*\/|\)$/g, ' ')
      .replace('at ', '')
      .trim(),
  );
  return [
    `${level}: ${message}`,
    ...(detection.details ? [`  ${detection.details}`] : []),
    `  ${fingerprint.join('')}`,
    `  ${[...times, ...counts].join(', ')}${detection.estimated ? ', estimated' : ''}`,
    `  request: ${path ?? 'none'}`,
    `  stack: ${frames.slice(0, 3).join(' < ') || 'none'}`,
    ...hotFunctions.map(
      (hot) => `  hot: ${(hot.share * 100).toFixed(1)}% ${hot.function} ${hot.file}:${hot.line}`,
    ),
    ...appFunctions.map((each) =>
      `  beneath: ${(each.share * 100).toFixed(1)}% ${each.function} ${each.file}:${each.line} ${each.package ?? ''}`.trimEnd(),
    ),
    `  fix: ${suggestion}`,
  ];
}

test.each(fs.readdirSync(folder).map((file) => file.replace('.json', '')))('%s', async (name) => {
  const recording = loadRecording(name);
  const { steps } = JSON.parse(fs.readFileSync(new URL(`${name}.json`, folder), 'utf8'));
  const lines = Object.keys(steps).flatMap((step) => {
    const replay = recording.start();
    const found = Array.from({ length: TIMES }, () => replay.run(step));
    for (const { type, message } of found.flat()) expect(`${type}: ${message}`).toMatch(/^.{1,100}$/);
    const rounds = found.map((detections) => detections.flatMap(outline));
    const reported = rounds.flatMap((each, round) =>
      each.length > 0 ? [`# time ${round + 1}`, ...each] : [],
    );
    return [`## ${step}`, ...reported, ...replay.log.map((message) => `log: ${message}`), ''];
  });
  await expect(lines.join('\n')).toMatchFileSnapshot(`pins/${name}.txt`);
});
