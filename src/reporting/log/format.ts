import type { Detection } from '../../detection';
import { countOf, formatDuration } from '../../util/text';

export interface LogStyle {
  format: 'text' | 'json';
  hasColor: boolean;
}

const STACK_LINES = 8;
const CODES = { red: 31, yellow: 33, green: 32, cyan: 36, bold: 1, dim: 2 };
const LEVEL_COLORS: Record<string, keyof typeof CODES> = { info: 'cyan', warning: 'yellow' };

function paint({ hasColor }: LogStyle, color: keyof typeof CODES, text: string): string {
  return hasColor ? `\u001b[${CODES[color]}m${text}\u001b[0m` : text;
}

export function formatWarning(detection: Detection, style: LogStyle): string {
  if (style.format === 'json') return `${JSON.stringify({ record: 'detection', ...detection })}\n`;
  const { level, message, details, callSite, stack, suggestion } = detection;
  const frames = stack ? stack.split('\n') : [];
  const hidden = frames.length - STACK_LINES;
  const lines = [
    `${paint(style, LEVEL_COLORS[level] ?? 'red', `[blocking] ${level}:`)} ${paint(style, 'bold', message)}`,
    ...(details ? [`  ${details}`] : []),
    ...(callSite?.sourceLine ? [`  ${callSite.line} | ${callSite.sourceLine}`] : []),
    ...frames.slice(0, STACK_LINES).map((frame) => paint(style, 'dim', frame)),
    ...(hidden > 0 ? [paint(style, 'dim', `    … ${hidden} more`)] : []),
    `  ${paint(style, 'green', 'Fix:')} ${suggestion}`,
  ];
  return `${lines.join('\n')}\n\n`;
}

export function formatSummary(sites: readonly Detection[], leftOut: number, style: LogStyle): string {
  if (style.format === 'json') {
    const rows = sites.map(
      ({ kind, level, api, callSite, fingerprint, count, totalMs, maxMs, estimated, requestsDelayed }) => {
        return { kind, level, api, callSite, fingerprint, count, totalMs, maxMs, estimated, requestsDelayed };
      },
    );
    return `${JSON.stringify({ record: 'summary', sites: rows, leftOut })}\n`;
  }
  const table = formatTable(`${countOf(sites.length, 'call site')}, by time blocked:`, sites, style);
  return leftOut > 0 ? `${table}  and ${leftOut} detections at other sites\n` : table;
}

export function formatTable(title: string, sites: readonly Detection[], style: LogStyle): string {
  const rows = sites.map(({ type, api, callSite, count, totalMs, estimated, requestsDelayed }) => {
    const about = estimated ? '~' : '';
    const delayed = requestsDelayed > 0 ? `, delayed ${countOf(requestsDelayed, 'request')}` : '';
    const place = callSite ? `${callSite.file}:${callSite.line}` : '(not seen)';
    const what = {
      BlockingCall: api,
      EventLoopStall: `stall in ${callSite?.function ?? api ?? 'unnamed code'}`,
      ThreadPoolStarvation: `thread pool full${api ? ` of ${api}` : ''}`,
    }[type];
    return `${(about + formatDuration(totalMs)).padStart(10)} ${`${about}${count}×`.padStart(9)}  ${place}  ${what}${delayed}`;
  });
  return `${[`${paint(style, 'yellow', '[blocking]')} ${paint(style, 'bold', title)}`, ...rows].join('\n')}\n`;
}

export function formatDebugLine(message: string, style: LogStyle): string {
  return `${style.format === 'json' ? JSON.stringify({ record: 'debug', message }) : `[blocking] ${message}`}\n`;
}
