import fs from 'node:fs';
import type { Evidence } from '../../policy/occurrence';
import { plainCallSite } from '../../stack/capture/format';
import { LARGE_SCRIPT_BYTES } from '../../stack/capture/frame-texts';
import { type Frame, positionKey } from '../../stack/frame';
import { isRuntimeFile } from '../../stack/frame-filter';

const { statSync } = fs;

function isLargeBuild(file: string): boolean {
  try {
    return /\.[cm]?js$/.test(file) && !isRuntimeFile(file) && statSync(file).size >= LARGE_SCRIPT_BYTES;
  } catch {
    return false;
  }
}

/** The host's formatter would decode a large script's whole source map, so the watchdog maps those itself. */
function detachFrame(frame: Frame): Frame {
  const { file, line, column, functionName, functionLine, functionColumn, isAsync, isEval, isEsModule } =
    frame;
  const texts =
    frame.callSite && isLargeBuild(file)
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

/** Evidence that can cross threads, and its distinct frames. */
export function detachEvidence(evidence: Evidence): { evidence: Evidence; frames: Frame[] } {
  const copies = new Map<string, Frame>();
  const detach = (frame: Frame): Frame => {
    const key = `${positionKey(frame)} ${frame.functionName} ${frame.isAsync}`;
    if (!copies.has(key)) copies.set(key, detachFrame(frame));
    return copies.get(key) as Frame;
  };
  const detached: Evidence =
    evidence.cause === 'call'
      ? { ...evidence, frames: evidence.frames.map(detach) }
      : {
          cause: 'stall',
          samples: evidence.samples.map(({ frames, weightMs, isLate, api, apiPackage }) => ({
            frames: frames.map(detach),
            weightMs,
            isLate,
            api,
            apiPackage,
          })),
        };
  return { evidence: detached, frames: [...copies.values()] };
}
