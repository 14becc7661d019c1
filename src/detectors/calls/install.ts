import diagnosticsChannel from 'node:diagnostics_channel';
import Module from 'node:module';
import { restStorage, runDetached } from '../../monitor/suppression';
import { forgetInterruptedWork } from '../../monitor/timeline';
import { toPath } from '../../util/paths';
import { SlotSet } from '../../util/patch';
import { clearInterval, setInterval } from '../../util/runtime';
import { type ApiGroup, CATALOGUE, FS_GROUP, SQLITE_CATALOGUE } from './catalogue';
import { intercept } from './interceptor';

const HOUSEKEEPING_MS = 1000;
const AFTER_REQUIRE = 'tracing:module.require:end';
const COPIES_OF_FS = [
  '/node_modules/graceful-fs/graceful-fs.js',
  '/node_modules/fs-extra/lib/fs/index.js',
  '/node_modules/fs-extra/lib/index.js',
];

const slots = new SlotSet();
let housekeeping: NodeJS.Timeout | undefined;
let builtInsSeen = 0;

function wrapGroup(group: ApiGroup, target = group.target()): void {
  if (!target) return;
  for (const [method, suggestion] of Object.entries(group.suggestions)) {
    const api = { name: `${group.prefix}.${method}`, suggestion };
    const interception = {
      api,
      isWriter: group.writers?.includes(method),
      mayHangUnseen: group.mayHangUnseen,
    };
    slots.install(target, method, (original, slot) => intercept(original, slot, interception));
  }
}

/** These packages copy the functions of `fs` as they load, so ones loaded before us would escape. */
function wrapCopiesOfFs(): void {
  const loaded = (Module as unknown as { _cache?: Record<string, { exports?: object }> })._cache ?? {};
  for (const file of Object.keys(loaded)) {
    if (!file.includes('-fs') && !file.includes('fs-')) continue;
    const exports = COPIES_OF_FS.some((copy) => toPath(file).endsWith(copy)) && loaded[file]?.exports;
    if (exports) wrapGroup(FS_GROUP, exports);
  }
}

export function wrapSqliteIfLoaded(): void {
  const builtIns = (process as { moduleLoadList?: string[] }).moduleLoadList ?? [];
  if (!housekeeping || builtIns.length === builtInsSeen) return;
  if (builtIns.includes('NativeModule sqlite', builtInsSeen))
    SQLITE_CATALOGUE.forEach((group) => wrapGroup(group));
  builtInsSeen = builtIns.length;
}

export function installCallWrappers(): void {
  if (housekeeping) return;
  const keepHouse = (): void => {
    forgetInterruptedWork();
    restStorage();
    wrapSqliteIfLoaded();
  };
  housekeeping = runDetached(() => setInterval(keepHouse, HOUSEKEEPING_MS).unref());
  CATALOGUE.forEach((group) => wrapGroup(group));
  wrapCopiesOfFs();
  builtInsSeen = 0;
  wrapSqliteIfLoaded();
  if (Module.isBuiltin('node:sqlite')) diagnosticsChannel.subscribe(AFTER_REQUIRE, wrapSqliteIfLoaded);
}

export function removeCallWrappers(): void {
  clearInterval(housekeeping);
  housekeeping = undefined;
  diagnosticsChannel.unsubscribe(AFTER_REQUIRE, wrapSqliteIfLoaded);
  slots.removeAll();
}
