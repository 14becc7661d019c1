// A stack that V8 gave as text does not say where each function starts, and a stall's fingerprint is made from that.
import type { StackCopy } from '../../recording/probe/stack-copy';
import { groupBy } from '../../util/lists';
import { isRuntimeFile } from '../code-owner';
import type { Frame } from '../frame';
import { toFrames, toFramesUnlessText } from './capture';

/** Text gives a method's name without its class or object. */
const nameKeyOf = ({ file, functionName }: Frame): string => `${file} ${functionName.split('.').at(-1)}`;

/**
 * The frames of one callback's stacks. A frame from text is replaced by one that another of the stacks has in the
 * same function. Where there is none it is left out, or its function could get a second fingerprint.
 */
export function framesOfStacks(stacks: readonly StackCopy[]): Frame[][] {
  const copied = stacks.map(toFramesUnlessText);
  if (!stacks.some((stack) => typeof stack === 'string')) return copied;

  const distinct = new Map(copied.flat().map((frame) => [frame.callSite, frame]));
  const byName = groupBy(distinct.values(), nameKeyOf);
  const findCopy = (parsed: Frame): Frame | undefined => {
    const namesakes = byName.get(nameKeyOf(parsed)) ?? [];
    const onSameLine = namesakes.find(
      ({ line, isAsync }) => line === parsed.line && isAsync === parsed.isAsync,
    );
    // Anonymous functions all have one name, so only the line can tell them apart.
    return (
      onSameLine ??
      (parsed.functionName ? namesakes.find(({ functionLine }) => functionLine <= parsed.line) : undefined)
    );
  };
  return stacks.map((stack, index) =>
    typeof stack === 'string'
      ? toFrames(stack).flatMap((parsed) => (isRuntimeFile(parsed.file) ? parsed : (findCopy(parsed) ?? [])))
      : (copied[index] ?? []),
  );
}
