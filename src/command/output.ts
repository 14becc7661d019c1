import fs from 'node:fs';
import path from 'node:path';
import { plainText, withoutLogCommands } from '../util/text';
import { UsageError } from './usage-error';

export function print(stream: NodeJS.WriteStream, text: string): void {
  stream.write(withoutLogCommands(text));
}

/** Prints one line. It goes to stderr, since stdout belongs to the user's command. */
export function say(message: string): void {
  print(process.stderr, `[blocking] ${plainText(message, Infinity)}\n`);
}

/** Leaves the old file whole if this fails or is interrupted. */
function replaceFile(file: string, text: string): void {
  const temporary = `${file}.${process.pid}.tmp`;
  fs.mkdirSync(path.dirname(file), { recursive: true });
  try {
    fs.writeFileSync(temporary, text, { flush: true });
    fs.renameSync(temporary, file);
  } finally {
    fs.rmSync(temporary, { force: true });
  }
}

export function writeJson(file: string, value: unknown): void {
  const text = `${JSON.stringify(value, undefined, 2)}\n`;
  try {
    const existing = fs.statSync(file, { throwIfNoEntry: false });
    // A device or a pipe, such as /dev/stdout, cannot be replaced. A link is followed, so that it stays a link.
    if (existing && !existing.isFile()) fs.writeFileSync(file, text);
    else replaceFile(existing ? fs.realpathSync(file) : file, text);
  } catch (error) {
    throw new UsageError(`Cannot write ${file}: ${(error as Error).message}`);
  }
}
