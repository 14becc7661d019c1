// Runs recorded turns through the analysis, in this process and on a clock that only the test moves.
import fs from 'node:fs';
import path from 'node:path';
import { applyRules, findCandidates, findSites, throttle } from '../../src/analysis/analyse.ts';
import { createContext } from '../../src/analysis/context.ts';
import { countKnownCalls } from '../../src/analysis/known-calls.ts';
import { newEventHistory } from '../../src/analysis/site-records.ts';
import { takeSummaries } from '../../src/analysis/summaries.ts';
import { resolveOptions } from '../../src/options.ts';
import { describeEvent } from '../../src/reporting/describe.ts';
import { toPath } from '../../src/util/paths.ts';
import { runAtOnce } from '../../src/util/task.ts';
import { App, temporaryFolder, writeFiles } from '../support/app.js';
import { decodeStep, RECORDED_ROOT } from './format.js';

const STEP_MS = 2000;
const CALLBACKS_PER_STEP = 10_000;

/** Puts the recorded app's files on disk, since the analysis reads its call sites from them. */
export function loadRecording(name) {
  const root = toPath(temporaryFolder());
  const text = fs.readFileSync(new URL(`recordings/${name}.json`, import.meta.url), 'utf8');
  const recording = JSON.parse(text.replaceAll(`${RECORDED_ROOT}/`, `${root}/`));
  const app = new App(`${root}/app`);
  writeFiles(app.folder, recording.files);
  // As deployed: older than the process.
  for (const file of Object.keys(recording.files)) fs.utimesSync(path.join(app.folder, file), 1, 1);
  return {
    at: (marker, file) => app.at(marker, file),
    start: (options, more) => startReplay(app, recording, options, more),
  };
}

/** By default the process has been serving for an hour. `setup` and `replay.route` change what the analysis is given. */
function startReplay(app, recording, options, { route, ...setup } = {}) {
  const replay = { at: 3_600_000, log: [], route };
  const context = createContext(
    {
      subscriberId: 1,
      settings: resolveOptions(options),
      appRoot: app.folder,
      entryScript: `${app.folder}/app.js`,
      initAt: 0,
      milestones: { listenedAt: [0], servingSince: 0 },
      history: newEventHistory(),
      ...setup,
    },
    {
      now: () => replay.at,
      routeOf: () => replay.route,
      explain: (message) => replay.log.push(message.replace(`${app.folder}/`, '')),
    },
  );
  let steps = 0;

  function describe(finding) {
    const { detection, profile } = runAtOnce(describeEvent(context, finding));
    return { ...detection, path: finding.requester.asyncContext.handle?.path, profile };
  }

  function detectionsOf(turn) {
    if (countKnownCalls(context, turn)) return [];
    const findings = runAtOnce(findSites(context, runAtOnce(findCandidates(context, turn))));
    replay.findings = applyRules(context, findings);
    return throttle(context, replay.findings).map(describe);
  }

  /** Gives the step's turns as if it began now, and moves the clock past it. */
  replay.turnsOf = (name) => {
    const turns = decodeStep(recording, name, replay.at, ++steps * CALLBACKS_PER_STEP);
    replay.at += STEP_MS;
    return turns;
  };
  /** Gives the detections that those turns become, with the path of each one's request. */
  replay.analyse = (turns) => replay.call(() => turns.flatMap(detectionsOf));
  replay.run = (...names) => names.flatMap((name) => replay.analyse(replay.turnsOf(name)));
  /** Gives the summaries that are due now, for the reason `quiet` or `close`. */
  replay.sumUp = (reason) => replay.call(() => takeSummaries(context, reason).map(describe));
  /** Calls a part of the analysis with the context. */
  replay.call = (part) => {
    // The test runner's formatter would apply source maps, which the recorded process did not.
    const { prepareStackTrace } = Error;
    Error.prepareStackTrace = undefined;
    try {
      return part(context);
    } finally {
      Error.prepareStackTrace = prepareStackTrace;
      context.log.print();
      context.callSites.close();
    }
  };
  return replay;
}

/** Each detection's call site, as `file:line`. */
export const sitesOf = (detections) =>
  detections.map(({ callSite }) => callSite && `${callSite.file}:${callSite.line}`);
export const messagesOf = (detections) => detections.map(({ message }) => message);
