import Module from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { subscribe } from '../../util/guard';
import { SlotSet } from '../../util/patch';
import { toPath } from '../../util/paths';
import { RUNTIME } from '../../util/runtime';
import { type ApiGroup, CATALOGUE, FS_GROUP, SQLITE_CATALOGUE } from './catalogue';
import type { Intercept } from './interceptor';

const AFTER_REQUIRE = 'tracing:module.require:end';
const COPIES_OF_FS = [
  '/node_modules/graceful-fs/graceful-fs.js',
  '/node_modules/fs-extra/lib/fs/index.js',
  '/node_modules/fs-extra/lib/index.js',
];

/** Node's own list of what it has loaded, with entries such as 'NativeModule sqlite'. */
export function loadedBuiltIns(): readonly string[] {
  return (process as { moduleLoadList?: string[] }).moduleLoadList ?? [];
}

/** Bun's engine drops the frame of a function that ends in `return f()`, so a call would be charged to another line. */
export const CAN_SEE_CALLERS = RUNTIME !== 'bun';

/** Puts wrappers on the catalogue's APIs, and takes them off again. */
export class CallWrappers {
  isInstalled = false;
  readonly #slots = new SlotSet();
  #builtInsSeen = 0;
  #unsubscribe: (() => void) | undefined;

  constructor(private readonly intercept: Intercept) {}

  install(): void {
    this.isInstalled = true;
    CATALOGUE.forEach((group) => this.#wrap(group));
    this.#wrapCopiesOfFs();
    this.#builtInsSeen = 0;
    this.wrapSqliteIfLoaded();
    if (Module.isBuiltin('node:sqlite'))
      this.#unsubscribe = subscribe(AFTER_REQUIRE, this.wrapSqliteIfLoaded);
  }

  remove(): void {
    this.isInstalled = false;
    this.#unsubscribe?.();
    this.#slots.removeAll();
  }

  readonly wrapSqliteIfLoaded = (): void => {
    const builtIns = loadedBuiltIns();
    if (!this.isInstalled || builtIns.length === this.#builtInsSeen) return;
    if (builtIns.includes('NativeModule sqlite', this.#builtInsSeen))
      SQLITE_CATALOGUE.forEach((group) => this.#wrap(group));
    this.#builtInsSeen = builtIns.length;
  };

  #wrap(group: ApiGroup, target = group.target()): void {
    if (!target) return;
    for (const [method, suggestion] of Object.entries(group.suggestions)) {
      const api = {
        name: `${group.prefix}.${method}`,
        suggestion,
        isAuxiliary: group.auxiliaries?.includes(method),
      };
      const interception = {
        api,
        isWriter: group.writers?.includes(method),
        mayBeIdle: target === Atomics && !isMainThread,
        mayHangUnseen: group.mayHangUnseen,
      };
      this.#slots.install(target, method, (original, slot) => this.intercept(original, slot, interception));
    }
  }

  /** These packages copy the functions of `fs` as they load, so ones loaded before us would escape. */
  #wrapCopiesOfFs(): void {
    const loaded = (Module as unknown as { _cache?: Record<string, { exports?: object }> })._cache ?? {};
    for (const file of Object.keys(loaded)) {
      if (!file.includes('-fs') && !file.includes('fs-')) continue;
      const exports = COPIES_OF_FS.some((copy) => toPath(file).endsWith(copy)) && loaded[file]?.exports;
      if (exports) this.#wrap(FS_GROUP, exports);
    }
  }
}
