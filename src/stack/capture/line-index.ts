import type { AnyFunction } from '../../util/wrapper';
import { captureStack } from './capture';
import { isRuntimeFile } from '../frame-filter';

/**
 * V8 indexes a script's lines for the first stack trace through it, at about a millisecond a megabyte. This
 * has it done for the running scripts, at a time when no request has to wait for it.
 */
export function indexLinesOfCallers(below: AnyFunction): void {
  for (const frame of captureStack(below)) if (!isRuntimeFile(frame.file)) void frame.line;
}
