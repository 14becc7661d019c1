import type { CallSiteCopy } from '../recording/probe/stack-copy';
import type { Position } from '../source/position';

/** One stack frame, at its position in the code that V8 runs. Stacks list the innermost frame first. */
export interface Frame extends Position {
  readonly functionName: string;
  /** Where the frame's function starts; 0 when the frame was parsed from text. */
  readonly functionLine: number;
  readonly functionColumn: number;
  /** A caller that is waiting at an `await`, not one that is running. */
  readonly isAsync: boolean;
  readonly isEval: boolean;
  readonly isEsModule: boolean;
  /** The frame as an `Error` would show it. Costly: it runs the app's formatter and source maps. */
  readonly text: string;
  /** The same, for the start of the frame's function. */
  readonly functionText: string;
  /** What V8 told of this frame and the next. A frame that was parsed from text has neither. */
  readonly callSite?: CallSiteCopy;
  readonly caller?: CallSiteCopy;
}

export function positionKey({ file, line, column }: Position): string {
  return `${file}:${line}:${column}`;
}

/** A frame that was parsed from text has only its function's name to go by. */
export function functionKey(frame: Frame): string {
  return `${frame.file}:${frame.functionLine || frame.functionName}:${frame.functionColumn}`;
}

export function isTopLevel(frame: Frame): boolean {
  return frame.functionLine === 1 && frame.functionColumn === 1 && !frame.functionName && !frame.isEval;
}

/** Node calls every stack formatter from here, its own for source maps too. */
export function isFormatterEntry({ file, functionName }: Frame): boolean {
  return file === 'node:internal/errors' && functionName.startsWith('prepareStackTrace');
}
