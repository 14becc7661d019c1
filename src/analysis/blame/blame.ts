import type { Blameless, Site } from '../../stack/site';
import { unattributedFingerprint } from '../../stack/sites/fingerprint';
import type { Task } from '../../util/task';
import type { Context } from '../context';
import { type Candidate, OUTSIDE_CAUSES } from '../finding';
import { blameCall } from './blame-call';
import { blameSampled } from './blame-sampled';
import { blameStall } from './blame-stall';

/** Loggers and destinations that can write each line to a file synchronously. */
export const LOGGER_PACKAGES: ReadonlySet<string> = new Set(['pino', 'sonic-boom', 'log4js', 'electron-log']);

/** Finds the site that the candidate is charged to. A sampled callback that shows no code to change has none. */
export function* blame(context: Context, candidate: Candidate): Task<Site | Blameless | undefined> {
  const { callSites, settings } = context;
  const { cause, samples, outsideCause } = candidate;
  if (outsideCause) {
    const fingerprint = unattributedFingerprint('stall', OUTSIDE_CAUSES[outsideCause]);
    return { fingerprint, frames: [], packages: [], api: outsideCause };
  }
  if (candidate.pool?.isOfLookups)
    return {
      fingerprint: unattributedFingerprint('pool', 'dns'),
      frames: [],
      packages: [],
      api: 'dns.lookup',
    };
  if (candidate.short?.isSampled) return yield* blameSampled(context, samples);
  if (cause === 'stall') return yield* blameStall(callSites, samples, candidate.route);
  const { frames = [], api, apiPackage } = samples[0] ?? {};
  // A logger's synchronous file is one thing to fix, however many log statements there are.
  const mayBeLog = cause === 'call' && settings.allow.sameCause && api?.startsWith('fs.');
  const site = yield* blameCall(callSites, frames, api, {
    cause,
    answerForThemselves: mayBeLog ? LOGGER_PACKAGES : undefined,
  });
  // An addon leaves no frame of its package.
  return apiPackage && typeof site !== 'string' ? { ...site, packages: [apiPackage] } : site;
}
