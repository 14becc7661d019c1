import type { IgnoreRule } from '../settings';
import type { Site } from '../stack/site';
import { relativePath, isAbsolute, toPath } from '../util/paths';

type Matcher = (text: string, wanted: string) => boolean;

const same: Matcher = (text, wanted) => text === wanted;
const sameOrUnqualified: Matcher = (text, wanted) => text === wanted || text.endsWith(`.${wanted}`);

function matches(
  pattern: IgnoreRule['api'],
  texts: readonly (string | undefined)[],
  matcher: Matcher,
): boolean {
  if (pattern === undefined) return true;
  // `search`, since `test` keeps state on a global pattern.
  const fits = (text: string): boolean =>
    typeof pattern === 'string' ? matcher(text, pattern) : text.search(pattern) >= 0;
  return texts.some((text) => text !== undefined && fits(text));
}

export function isIgnored(rules: readonly IgnoreRule[], site: Site, appRoot: string): boolean {
  const hasSegments: Matcher = (file, wanted) => {
    const path = toPath(wanted);
    const segments = isAbsolute(path) ? relativePath(appRoot, path) : path.replace(/^\.\/|\/$/g, '');
    return `/${file}/`.includes(`/${segments}/`);
  };
  return rules.some(
    (rule) =>
      matches(rule.api, [site.api], sameOrUnqualified) &&
      matches(rule.package, site.packages, same) &&
      matches(rule.file, [site.callSite?.file], hasSegments) &&
      matches(rule.function, [site.callSite?.function], sameOrUnqualified),
  );
}
