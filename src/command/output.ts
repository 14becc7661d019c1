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
export function writeJson(file: string, value: unknown): void {
  // A link is followed, so that it is still a link afterwards.
  const target = fs.existsSync(file) ? fs.realpathSync(file) : file;
  const temporary = `${target}.${process.pid}.tmp`;
  const text = `${JSON.stringify(value, undefined, 2)}\n`;
  try {
    // A device or a pipe, such as /dev/stdout, cannot be replaced.
    if (fs.existsSync(file) && !fs.statSync(file).isFile()) return fs.writeFileSync(file, text);
    fs.mkdirSync(path.dirname(target), { recursive: true });
    fs.writeFileSync(temporary, text, { flush: true });
    fs.renameSync(temporary, target);
  } catch (error) {
    if (fs.existsSync(temporary)) fs.rmSync(temporary);
    throw new UsageError(`Cannot write ${file}: ${(error as Error).message}`);
  }
}
