// The text that `check` prints. A baseline and the arguments come from outside, so each line of them is made plain.
import { formatTable, formatWarning, type LogStyle } from '../reporting/log/format';
import { countOf, plainText } from '../util/text';
import type { Request } from './arguments';
import { type Entry, entryOf } from './baseline';
import { quoteForCmd } from './child';
import type { SeenSite } from './results';

export interface Comparison {
  /** The sites that are not in the baseline, by time blocked. */
  added: SeenSite[];
  /** The baseline's entries that were seen, and those that were not. */
  accepted: Entry[];
  notSeen: Entry[];
}

interface Circumstances {
  request: Request;
  /** The baseline's name. */
  file: string;
  processCount: number;
  style: LogStyle;
}

const linesOf = (...lines: string[]): string =>
  lines.map((line) => `${plainText(line, Infinity)}\n`).join('');

function describeEntry({ file, function: name, api, source, fingerprint }: Entry): string {
  const what = source ?? api ?? (fingerprint.startsWith('blocking:stall;') ? 'stall' : 'call');
  return `${file ?? fingerprint}${name ? `, in ${name}` : ''}: ${what}`;
}

function quoteForShell(word: string): string {
  if (process.platform === 'win32') return quoteForCmd(word);
  return /^[\w./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

function updateCommand({ baseline, command }: Request): string {
  const words = ['check', '--update', ...(baseline ? ['--baseline', baseline] : []), '--', ...command];
  return `npx sentry-blocking-detection ${words.map(quoteForShell).join(' ')}`;
}

function formatNotSeen(notSeen: readonly Entry[], file: string): string {
  if (notSeen.length === 0) return '';
  return linesOf(
    `[blocking] Not seen in this run, which fails nothing. --update removes these from ${file}:`,
    ...notSeen.map((entry) => `  - ${describeEntry(entry)}`),
    '',
  );
}

export function formatCheck(comparison: Comparison, circumstances: Circumstances): string {
  const { added, accepted, notSeen } = comparison;
  const { request, file, processCount } = circumstances;
  const style: LogStyle = { ...circumstances.style, format: 'text' };
  if (added.length === 0) {
    const processes = countOf(processCount, 'Node process', 'Node processes');
    const known = accepted.length > 0 ? ` Seen and accepted in ${file}: ${accepted.length}.` : '';
    return formatNotSeen(notSeen, file) + linesOf(`[blocking] No new call site in ${processes}.${known}`);
  }
  const detections = added.map(({ detection }) => detection);
  return [
    '\n',
    formatNotSeen(notSeen, file),
    ...detections.map((detection) => formatWarning(detection, style)),
    formatTable(`${countOf(added.length, 'new call site')}, by time blocked:`, detections, style),
    linesOf(
      '',
      'Fix each site, or wrap deliberate blocking in withoutBlockingDetection().',
      `To accept the rest, run this and commit ${file}:`,
      `  ${updateCommand(request)}`,
    ),
  ].join('');
}

export function formatUpdate({ added, accepted, notSeen }: Comparison, file: string): string {
  const total = countOf(added.length + accepted.length, 'call site');
  return linesOf(
    `[blocking] ${file} has ${total}: ${added.length} added, ${notSeen.length} removed.`,
    ...added.map((site) => `  + ${describeEntry(entryOf(site))}`),
    ...notSeen.map((entry) => `  - ${describeEntry(entry)}`),
  );
}
