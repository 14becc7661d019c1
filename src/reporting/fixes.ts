// Chooses the advice for a detection: the most specific that is known.
import type { Finding } from '../analysis/finding';
import { isCheap } from '../harm';
import type { BlockingApi, PoolOutline } from '../recording/turn';
import type { Site } from '../stack/site';
import { plainText } from '../util/text';
import * as texts from './fix-texts';

// The text is also sent as a tag, whose value Sentry limits to 200 characters.
const MAX_NAME_LENGTH = 40;
const BUILDS_FORMATTER = /\bIntl\.[A-Z]\w*\s*\(|\.toLocale\w*String\s*\(/;
const LOADS_MODULE = /\b(require|import)\s*\(/;
const COMPRESSION = new Set<unknown>(['zlib', 'Brotli', 'Zstd']);
const SYNC_SUFFIX = /(?<=.)_?[sS]ync$/;

export function fixFor(finding: Finding): string {
  const { cause, api, site, pool, durationMs, calls } = finding;
  if (cause === 'pool') return poolFix(site, pool);
  if (!api) return stallFix(finding);
  if (api.isMarked && api.suggestion) return api.suggestion;
  // Handing a quick call to a worker thread costs more than making it.
  const isQuick = isCheap(durationMs / calls);
  const text = callFix(api, site, isQuick);
  return isQuick && text.includes('worker thread') ? texts.QUICK_CALLS : text;
}

function callFix({ suggestion, isMarked }: BlockingApi, site: Site, isQuick: boolean): string {
  if (isMarked) return texts.MARKED_CALL;
  if (site.isInFormatter) return texts.STACK_FORMATTER;
  if (site.packages.length === 0) return suggestion;
  // Random bytes and keys must never be cached.
  const cache = site.api?.startsWith('crypto.') ? '' : 'cache the result or ';
  const otherwise = cache + (isQuick ? 'call it less often' : 'move the call to a worker thread');
  return (
    packageFix(site) ??
    twinFix(site, otherwise) ??
    `Use an asynchronous function or option of ${libraryOf(site)}, if it has one. If not, ${otherwise}.`
  );
}

function stallFix({ callbacks, short, site, wasSentEarly }: Finding): string {
  const isOwn = site.packages.length === 0;
  if (site.isFedFromMemory) return texts.STREAM_FROM_MEMORY;
  const specific =
    texts.NODE_WORK_FIXES.get(site.api) ??
    packageFix(site) ??
    (isOwn ? builtInFix(site) : (lazyLoadFix(site) ?? twinFix(site, 'move this call to a worker thread')));
  if (specific) return specific;
  if (callbacks > 1) return texts.BURST;
  if (!isOwn) return libraryFix(site);
  if (wasSentEarly && site.callSite) return texts.OWN_HANG;
  if (short?.isSampled) return texts.FREQUENT;
  return site.callSite || site.nodeModule ? texts.OWN_STALL : texts.UNSEEN_STALL;
}

function poolFix({ api, callSite }: Site, pool: PoolOutline | undefined): string {
  if (pool?.isOfLookups) return texts.QUEUED_LOOKUPS;
  const kind = callSite ? api : pool?.kindsOfTask[0];
  return COMPRESSION.has(kind) ? texts.POOL_FULL_OF_COMPRESSION : texts.FULL_POOL;
}

function packageFix({ api = '', packages, calledPackage, callSite }: Site): string | undefined {
  if (!api && !callSite) return undefined;
  // An addon that the app calls directly leaves no frame of its package, but its API starts with that name.
  const names = packages.length > 0 ? packages : api.split('.', 1);
  for (const [index, name] of names.entries()) {
    const isAt = { innermost: index === 0, outermost: name === (calledPackage ?? names.at(-1)) };
    for (const [covered, apis, text, position] of texts.PACKAGE_FIXES) {
      if (covered.split(' ').includes(name) && apis.test(api) && (!position || isAt[position])) return text;
    }
  }
  return undefined;
}

function builtInFix({ api = '', callSite }: Site): string | undefined {
  // A fix for the API that was measured is better evidence than the source line.
  const text = texts.API_FIXES.find(([apis]) => apis.test(api))?.[1];
  return text ?? (BUILDS_FORMATTER.test(callSite?.sourceLine ?? '') ? texts.REUSE_FORMATTER : undefined);
}

// The app can move a load that is on its own line, but not one that a dependency makes.
function lazyLoadFix({ api, callSite }: Site): string | undefined {
  const isLoad = (api === 'require' || api === 'import') && LOADS_MODULE.test(callSite?.sourceLine ?? '');
  return isLoad ? texts.LAZY_LOAD : undefined;
}

function twinFix({ calledFunction = '' }: Site, otherwise: string): string | undefined {
  if (!SYNC_SUFFIX.test(calledFunction)) return undefined;
  const name = plainText(calledFunction, MAX_NAME_LENGTH);
  return `Await the asynchronous twin of ${name}(), if the package has one. If not, ${otherwise}.`;
}

function libraryOf({ calledPackage, packages }: Site): string {
  return plainText(calledPackage ?? packages.at(-1) ?? '', MAX_NAME_LENGTH);
}

function libraryFix(site: Site): string {
  const name = libraryOf(site);
  if (site.api === 'require' || site.api === 'import')
    return `${name} loads a module on first use. Use it once at start-up, so that no request waits for that.`;
  return `Give ${name} less input, cache its result, or move it to a worker thread. In a loop, yield with ${texts.YIELD}.`;
}
