import type { Detection } from '../detection';

/** Says where a hang is that cannot be reported before it ends. The file is known even where the line is not. */
export function stuckLine({ callSite }: Detection, isLineKnown: boolean): string {
  if (!callSite) return 'The event loop is stuck in code that could not be seen.';
  if (isLineKnown) return `The event loop is stuck at ${callSite.file}:${callSite.line}.`;
  return `The event loop is stuck in ${callSite.function ?? 'a function'} of ${callSite.file}.`;
}
