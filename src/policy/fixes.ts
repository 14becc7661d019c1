import { API_FIXES, LAZY_LOAD, OWN_STALL, PACKAGE_FIXES, REUSE_FORMATTER, UNSEEN_STALL } from './fix-texts';

export interface Blocker {
  cause: 'call' | 'stall';
  /**
   * A built-in such as `fs.readFileSync` or `JSON.parse`, or an addon's function such as `bcrypt.encrypt_sync`.
   * A stall can also have `require` or `import` (a lazy load), or `garbageCollection` or `cpuWait` (no call site).
   */
  api: string | undefined;
  /** The catalogue's or markAsBlocking's own text for a call's API. */
  apiSuggestion: string | undefined;
  /** The API was given to markAsBlocking: its apiSuggestion always wins. */
  isMarked: boolean;
  /** Dependencies between the blocking and the call site, innermost first. Empty when the app called the API itself. */
  packages: readonly string[];
  hasCallSite: boolean;
  /** The call site's source line, where known. */
  sourceLine: string | undefined;
}

/** The text is also sent as a tag, and this is Sentry's limit for a tag's value. */
const MAX_TEXT_LENGTH = 200;
const BUILDS_FORMATTER = /\bIntl\.[A-Z]\w*\s*\(|\.toLocale\w*String\s*\(/;
const LOADS_MODULE = /\b(require|import)\s*\(/;

/** What to do about a blocker or, where no fix is known, only what blocked. */
export function fixFor(blocker: Blocker): string {
  const { cause, api, apiSuggestion, isMarked, packages, hasCallSite } = blocker;
  const isOwn = packages.length === 0;
  if (apiSuggestion && (isMarked || (isOwn && cause === 'call'))) return apiSuggestion;
  if (!api && !hasCallSite) return isOwn ? UNSEEN_STALL : whatBlocked(blocker);
  return packageFix(blocker) ?? (isOwn ? ownFix(blocker) : lazyLoadFix(blocker)) ?? whatBlocked(blocker);
}

function packageFix({ api = '', packages }: Blocker): string | undefined {
  // An addon that the app calls directly leaves no frame of its package, but its API starts with that name.
  const names = packages.length > 0 ? packages : api.split('.', 1);
  for (const [index, name] of names.entries()) {
    const isAt = { innermost: index === 0, outermost: index === names.length - 1 };
    for (const [covered, apis, text, position] of PACKAGE_FIXES) {
      if (covered.split(' ').includes(name) && apis.test(api) && (!position || isAt[position])) return text;
    }
  }
  return undefined;
}

function ownFix({ cause, api, sourceLine = '' }: Blocker): string | undefined {
  const text = api ? API_FIXES.find(([apis]) => apis.test(api))?.[1] : OWN_STALL;
  // A fix for the API that was measured is better evidence than the source line.
  if (text && text !== OWN_STALL) return text;
  return cause === 'stall' && BUILDS_FORMATTER.test(sourceLine) ? REUSE_FORMATTER : text;
}

// The app can move a load that is on its own line, but not one that a dependency makes.
function lazyLoadFix({ api, sourceLine = '' }: Blocker): string | undefined {
  return (api === 'require' || api === 'import') && LOADS_MODULE.test(sourceLine) ? LAZY_LOAD : undefined;
}

function whatBlocked({ api, packages }: Blocker): string {
  const [innermost] = packages;
  const outermost = packages.at(-1);
  const where = innermost ? ` in ${innermost}` : '';
  const through = outermost === innermost ? '' : `, reached through ${outermost}`;
  const text = `The event loop was held by ${api || 'code'}${where}${through}.`;
  return text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH - 1)}…` : text;
}
