// A stack that V8 gave as text does not say where each function starts, and a stall's fingerprint is made from that.
import type { CallSiteCopy, StackCopy } from '../../recording/probe/stack-copy';
import { groupBy } from '../../util/lists';
import { isRuntimeFile } from '../code-owner';
import type { Frame } from '../frame';
import { toFrames, toFramesUnlessText } from './capture';
import { type ParsedFrame, parseStack } from './parse';

/** Text gives a method's name without its class or object. */
const nameKeyOf = ({ file, functionName }: Frame): string => `${file} ${functionName.split('.').at(-1)}`;

/** Text has the positions at which code runs. As a call site, the frame can go through the app's source maps. */
function asCallSite({ scriptName, line, column, functionName, isAsync, text }: ParsedFrame): CallSiteCopy {
  return {
    scriptName,
    fileName: scriptName,
    line,
    column,
    position: -1,
    functionLine: null,
    functionColumn: null,
    functionName,
    methodName: null,
    typeName: null,
    evalOrigin: undefined,
    promiseIndex: null,
    isAsync,
    isConstructor: false,
    isEval: false,
    isPromiseAll: false,
    isToplevel: true,
    text: text.trimStart().slice('at '.length),
  };
}

/**
 * The frames of one callback's stacks. A frame from text is replaced by one that another of the stacks has in the
 * same function. Where there is none it is left out, or its function could get a second fingerprint. But a callback
 * that went mostly on formatting has nothing else to go by, so there the frame stays, and its line is fingerprinted.
 */
export function framesOfStacks(stacks: readonly StackCopy[]): Frame[][] {
  const copied = stacks.map(toFramesUnlessText);
  const texts = stacks.filter((stack) => typeof stack === 'string');
  if (texts.length === 0) return copied;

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
  const isMostlyText = texts.length > stacks.length / 2;
  const framesFor = (parsed: ParsedFrame): Frame | Frame[] => {
    // A script with no name, such as the inspector's call to the probe, has no line to blame.
    if (parsed.file === '<anonymous>') return [];
    if (isRuntimeFile(parsed.file)) return parsed;
    return findCopy(parsed) ?? (isMostlyText ? toFrames([asCallSite(parsed)]) : []);
  };
  return stacks.map((stack, index) =>
    typeof stack === 'string' ? parseStack(stack).flatMap(framesFor) : (copied[index] ?? []),
  );
}
