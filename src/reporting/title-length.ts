// Fits a title into an issue list's line. Whatever has to leave the title goes into the details, so nothing is lost.
import type { Detection } from '../detection';
import type { Site } from '../stack/site';

/** A fact that stays in the title while there is room, and is otherwise a sentence of the details. */
export interface Phrase {
  inTitle: string;
  /** Stands in the title where `inTitle` is too long. */
  shorter?: string;
  sentence: string;
}

/** A title's parts in their order, less the call site, and the sentences that are always details. */
export interface Draft {
  what: string;
  /** Stands for `what` where the title would otherwise lose some of its path. */
  shorterWhat?: string | undefined;
  howLong: string;
  breakdown?: Phrase | undefined;
  whoWaited?: string;
  inside?: Phrase | undefined;
  sentences: (string | false | undefined)[];
}

// Lists show the exception's type too, and cut the two at about this length.
const MAX_LINE_CHARS = 100;

/** Leaves out folders, outermost first, to save that many characters. A package's name stays. */
function shortenPath(file: string, excess: number, packageName: string | undefined): string {
  const head = packageName && file.startsWith(`${packageName}/`) ? `${packageName}/` : '';
  const parts = file.slice(head.length).split('/');
  // An index file is known by its folder.
  const fewestParts = parts.at(-1)?.startsWith('index.') ? 2 : 1;
  let shortest = file;
  for (let kept = parts.length - 1; kept >= fewestParts && file.length - shortest.length < excess; kept--) {
    const shortened = `${head}…/${parts.slice(-kept).join('/')}`;
    if (shortened.length < shortest.length) shortest = shortened;
  }
  return shortest;
}

export function fitTitle(
  type: string,
  { what, shorterWhat = what, howLong, breakdown, whoWaited = '', inside, sentences }: Draft,
  { callSite, approximate, origin }: Pick<Site, 'callSite' | 'approximate' | 'origin'>,
): Pick<Detection, 'message' | 'details'> {
  const shown = new Map<Phrase | undefined, string | undefined>();
  const textOf = (phrase: Phrase | undefined): string => shown.get(phrase) ?? '';
  const titleWith = (name: string, file: string): string => {
    const place = callSite ? ` ${approximate ? 'near' : 'at'} ${file}:${callSite.line}` : '';
    return `${name}${place} ${howLong}${textOf(breakdown)}${whoWaited}${textOf(inside)}`;
  };
  const wholeFile = callSite?.file ?? '';
  const roomWith = (name: string): number => MAX_LINE_CHARS - `${type}: ${titleWith(name, wholeFile)}`.length;

  const leftOut: string[] = [];
  for (const phrase of [inside, breakdown]) {
    if (!phrase) continue;
    const text = [phrase.inTitle, phrase.shorter].find((each) => each && each.length <= roomWith(what));
    shown.set(phrase, text);
    if (text !== phrase.inTitle) leftOut.unshift(phrase.sentence);
  }
  const name = roomWith(what) < 0 ? shorterWhat : what;
  const file = shortenPath(wholeFile, -roomWith(name), origin?.package);
  const details = [...leftOut, ...sentences, file !== wholeFile && `The file is ${wholeFile}.`];
  return { message: titleWith(name, file), details: details.filter(Boolean).join(' ') || undefined };
}
