import fs from 'node:fs';
import type { Evidence } from '../../policy/block';
import { hasForeignFormatter, plainCallSite } from '../../stack/capture/format';
import { LARGE_SCRIPT_BYTES } from '../../stack/capture/frame-texts';
import { type Frame, positionKey } from '../../stack/frame';
import { isRuntimeFile } from '../../stack/frame-filter';

const COMPILED_IN_MEMORY = /\.([cm]?ts|[jt]sx)$/;
const { statSync } = fs;

function isLargeBuild(file: string): boolean {
  try {
    return /\.[cm]?js$/.test(file) && !isRuntimeFile(file) && statSync(file).size >= LARGE_SCRIPT_BYTES;
  } catch {
    return false;
  }
}

function detachFrame(frame: Frame, isPlain: boolean): Frame {
  const { file, line, column, functionName, functionLine, functionColumn, isAsync, isEval, isEsModule } =
    frame;
  // Node's formatter would decode a large script's whole source map. The watchdog maps plain frames itself.
  const texts =
    frame.callSite && (isPlain || isLargeBuild(file))
      ? {
          text: plainCallSite(frame.callSite),
          functionText: `    at ${file}:${functionLine}:${functionColumn}`,
        }
      : { text: frame.text, functionText: frame.functionText };
  return {
    file,
    line,
    column,
    functionName,
    functionLine,
    functionColumn,
    isAsync,
    isEval,
    isEsModule,
    ...texts,
  };
}

/**
 * Evidence that can cross threads. A probe may not run a formatter that the app or its loader has installed, and
 * only that knows the places in a file that was compiled in memory. Then there is none.
 */
export function detachEvidence(evidence: Evidence, isInProbe: boolean): Evidence | undefined {
  const isPlain = isInProbe && hasForeignFormatter();
  const copies = new Map<string, Frame>();
  const detach = (frame: Frame): Frame => {
    const key = `${positionKey(frame)} ${frame.functionName} ${frame.isAsync}`;
    if (!copies.has(key)) copies.set(key, detachFrame(frame, isPlain));
    return copies.get(key) as Frame;
  };
  const detached: Evidence =
    evidence.cause === 'stall'
      ? {
          cause: 'stall',
          samples: evidence.samples.map(({ frames, weightMs, isLate, api, apiPackage }) => {
            return { frames: frames.map(detach), weightMs, isLate, api, apiPackage };
          }),
        }
      : { ...evidence, frames: evidence.frames.map(detach) };
  return isPlain && [...copies.values()].some(({ file }) => COMPILED_IN_MEMORY.test(file))
    ? undefined
    : detached;
}
