// Runs the user's command as if the shell had: with the same terminal, and the same signals.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import tty from 'node:tty';
import type { Request } from './arguments';
import { type Ending, endingOf } from './ending';
import { UsageError } from './usage-error';

const IS_WINDOWS = process.platform === 'win32';
const SIGNALS: NodeJS.Signals[] = IS_WINDOWS
  ? ['SIGINT', 'SIGBREAK']
  : ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];

/** A terminal sends its keys' signals to the child too, and a second Ctrl-C makes many servers skip their shutdown. */
function hasReachedChild(signal: NodeJS.Signals): boolean {
  return IS_WINDOWS || (tty.isatty(0) && (signal === 'SIGINT' || signal === 'SIGQUIT'));
}

/** Quotes are doubled, as are the backslashes before one. Only outside quotes can a percent sign be escaped. */
export function quoteForCmd(word: string): string {
  if (/^[\w./:@\\-]+$/.test(word)) return word;
  const quote = (part: string): string => `"${part.replace(/(\\*)("|$)/g, '$1$1$2$2')}"`;
  return word.split('%').map(quote).join('^%');
}

async function started(child: ChildProcess): Promise<ChildProcess> {
  await once(child, 'spawn');
  return child;
}

async function start(command: Request['command'], env: NodeJS.ProcessEnv): Promise<ChildProcess> {
  const [program, ...args] = command;
  try {
    return await started(spawn(program, args, { env, stdio: 'inherit' }));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    // On Windows, `npm` and the programs that it installs are batch files, which only cmd.exe can run.
    if (IS_WINDOWS && (code === 'ENOENT' || code === 'EINVAL'))
      return started(spawn(command.map(quoteForCmd).join(' '), { env, stdio: 'inherit', shell: true }));
    throw new UsageError(
      `Cannot run "${program}": ${code === 'ENOENT' ? 'there is no such program.' : message}`,
    );
  }
}

/** Each signal is passed on once `beforeSignal` has resolved. */
export async function runChild(
  command: Request['command'],
  env: NodeJS.ProcessEnv,
  beforeSignal: () => Promise<void>,
): Promise<Ending> {
  let child: ChildProcess | undefined;
  let passedOn = Promise.resolve();
  const passOn = (signal: NodeJS.Signals): void => {
    passedOn = beforeSignal().then(() => {
      if (!hasReachedChild(signal)) child?.kill(signal);
    });
  };
  for (const signal of SIGNALS) process.on(signal, passOn);
  try {
    child = await start(command, env);
    const ending = endingOf(...((await once(child, 'exit')) as Parameters<typeof endingOf>));
    // A launcher such as npm can end before the processes that it started have saved their results.
    await passedOn;
    return ending;
  } finally {
    for (const signal of SIGNALS) process.off(signal, passOn);
  }
}
