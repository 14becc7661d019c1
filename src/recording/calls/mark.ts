import { isBuiltin, syncBuiltinESMExports } from 'node:module';
import { checkFields, invalid, TEXT } from '../../options';
import { Slot } from '../../util/patch';
import { plainText } from '../../util/text';
import { loadedBuiltIns } from './install';
import type { Intercept } from './interceptor';

export interface MarkOptions {
  /** What detections call it. Default: the method's name. */
  name?: string;
  /** What to do instead. */
  suggestion?: string;
}

function isBuiltInModule(target: object): boolean {
  const names = loadedBuiltIns().map((entry) => `node:${entry.replace('NativeModule ', '')}`);
  return names.some((name) => isBuiltin(name) && process.getBuiltinModule(name) === target);
}

export function mark(
  intercept: Intercept,
  target: object,
  method: PropertyKey,
  options: MarkOptions = {},
): () => void {
  if (Object(target) !== target) throw invalid('target', 'an object or a function', target);
  const given = checkFields('options', { name: TEXT, suggestion: TEXT }, options);
  const api = {
    name: plainText(given.name ?? String(method)),
    suggestion: plainText(given.suggestion ?? '', 1000),
    isMarked: true,
  };
  const slot = new Slot(target, method, (original, own) => intercept(original, own, { api }));
  if (!slot.install()) {
    const accepts = "a function that can be replaced (an ES module's export cannot; use its default export)";
    throw invalid(`target.${String(method)}`, accepts, slot.current());
  }
  // Sync only where needed, since that also copies any mock of a built-in into ES modules, where nothing undoes it.
  const updateImports = isBuiltInModule(target) ? syncBuiltinESMExports : (): void => undefined;
  updateImports();
  return () => {
    slot.remove();
    updateImports();
  };
}
