import fs from 'node:fs';
import { parseArguments } from './arguments';
import { check } from './check';
import { endAs, type Ending } from './ending';
import { HELP } from './help';
import { print, say } from './output';
import { run } from './run';
import { UsageError } from './usage-error';

const USAGE_EXIT_CODE = 2;

function version(): string {
  const manifest = fs.readFileSync(new URL('../package.json', import.meta.url), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}

async function perform(args: string[]): Promise<Ending> {
  const request = parseArguments(args);
  if (typeof request !== 'string') return request.name === 'run' ? run(request) : check(request);
  print(process.stdout, request === 'help' ? HELP : `${version()}\n`);
  return { code: 0 };
}

export async function main(args: string[]): Promise<void> {
  // A reader that has gone, such as `head`, must not change the exit code.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  try {
    await endAs(await perform(args));
  } catch (error) {
    // Node's own code for an uncaught error is 1, which would say that a call site is new.
    if (error instanceof UsageError) say(error.message);
    else console.error(error);
    process.exitCode = USAGE_EXIT_CODE;
  }
}
