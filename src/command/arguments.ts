import { parseArgs } from 'node:util';
import type { CommandName } from './protocol';
import { UsageError } from './usage-error';

export interface Request {
  name: CommandName;
  /** The user's program and its arguments. */
  command: [string, ...string[]];
  update: boolean;
  baseline?: string;
  json?: string;
}

interface Flag {
  name: string;
  rawName: string;
  value: string | undefined;
}

const OPTIONS = {
  update: { type: 'boolean' },
  baseline: { type: 'string' },
  json: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;
const FLAGS_OF = {
  run: ['--json', '--help'],
  check: ['--update', '--baseline', '--json', '--help'],
};
const EXAMPLES = { run: 'run -- node server.js', check: 'check -- npm test' };

/** The user's command starts after `--`, or else at the second plain word, since PowerShell swallows the `--`. */
function split(args: string[]): { name: string | undefined; flags: Flag[]; command: string[] } {
  const { tokens } = parseArgs({ args, options: OPTIONS, strict: false, tokens: true });
  const flags: Flag[] = [];
  let name: string | undefined;
  for (const token of tokens) {
    if (token.kind === 'option') flags.push(token);
    else if (token.kind === 'option-terminator') return { name, flags, command: args.slice(token.index + 1) };
    else if (name !== undefined) return { name, flags, command: args.slice(token.index) };
    else name = token.value;
  }
  return { name, flags, command: [] };
}

function checkFlag(name: CommandName, { rawName, value }: Flag): void {
  if (!FLAGS_OF[name].includes(rawName))
    throw new UsageError(`${name} has no flag ${rawName}. Its flags are ${FLAGS_OF[name].join(', ')}.`);
  if (rawName === '--update') {
    if (value !== undefined) throw new UsageError('--update takes no value.');
  } else if (!value || value.startsWith('-')) {
    throw new UsageError(`${rawName} needs the name of a file.`);
  }
}

/** @throws UsageError */
export function parseArguments(args: string[]): Request | 'help' | 'version' {
  const { name, flags, command } = split(args);
  const find = (flag: keyof typeof OPTIONS): Flag | undefined => flags.findLast(({ name }) => name === flag);
  if (find('help') || name === 'help') return 'help';
  if (find('version')) return 'version';
  if (name !== 'run' && name !== 'check') {
    const problem = name === undefined ? 'Say what to do' : `There is no command "${name}"`;
    throw new UsageError(`${problem}. Use "${EXAMPLES.run}" or "${EXAMPLES.check}", or see --help.`);
  }
  for (const flag of flags) checkFlag(name, flag);
  const [program, ...rest] = command;
  if (!program) throw new UsageError(`${name} needs a command to watch, as in "${EXAMPLES[name]}".`);
  return {
    name,
    command: [program, ...rest],
    update: find('update') !== undefined,
    baseline: find('baseline')?.value,
    json: find('json')?.value,
  };
}
