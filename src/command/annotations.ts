// GitHub Actions shows an `::error` line from stdout on the pull request's own line.
import fs from 'node:fs';
import { relativePath, toPath } from '../util/paths';
import { plainText } from '../util/text';
import type { SeenSite } from './results';

const escapeMessage = (text: string): string => text.replace(/[%\r\n]/g, encodeURIComponent);
const escapeProperty = (text: string): string => text.replace(/[%\r\n:,]/g, encodeURIComponent);

/** GitHub wants a path from the repository's root, which need not be the app's. */
export function annotationOf({ detection, path }: SeenSite, workspace: string): string {
  const { callSite, message, details, suggestion } = detection;
  // A stack names real paths, with every link followed.
  const root = toPath(fs.existsSync(workspace) ? fs.realpathSync(workspace) : workspace);
  const file = path ? relativePath(root, path) : (callSite?.file ?? '');
  const place = `file=${escapeProperty(plainText(file, Infinity))},line=${callSite?.line},col=${callSite?.column}`;
  const text = [message, details, callSite?.sourceLine, `Fix: ${suggestion}`].filter(Boolean).join('\n');
  return `::error ${place},title=New blocking call site::${escapeMessage(text)}`;
}
