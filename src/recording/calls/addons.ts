// Wraps the functions of native addons as they load, so that a probe can land as one returns. Like Node's own
// natives, they are evidence for a stall, not calls. Those whose names say that they block are timed as well.
import Module from 'node:module';
import { posix } from 'node:path';
import { types } from 'node:util';
import { ownerOf } from '../../stack/code-owner';
import type { SlotSet } from '../../util/patch';
import { toPath } from '../../util/paths';
import { compileWrapper, type Token } from '../../util/wrapper';
import type { Named } from '../probe/call-clock';
import type { ProbeGate } from '../watchdog/probe-gate';
import type { TimeAddon } from './addon-timer';

/** The addon's function that is running. It leaves no frame, so this is how a pool task that it submits is named. */
export const runningAddon: { api: Named | undefined } = { api: undefined };

// Prebuilt binaries come in one package for each platform, such as `@node-rs/argon2-linux-x64-gnu`.
const PLATFORMS = ['linux', 'linuxmusl', 'darwin', 'win32', 'freebsd', 'android'];

/** This runs inside the app's `require`, where a regular expression would overwrite its `RegExp.$1`. */
function withoutPlatform(packageName: string): string {
  const starts = PLATFORMS.flatMap((name) => [`-${name}-`, `/${name}-`]).map((part) =>
    packageName.indexOf(part),
  );
  const name = packageName.slice(0, Math.min(...starts.filter((start) => start >= 0)));
  return name.startsWith('@') && !name.includes('/') ? name.slice(1) : name;
}

const isCapital = (letter: string): boolean => letter >= 'A' && letter <= 'Z';
const isSync = (name: string): boolean => name.endsWith('Sync') || name.endsWith('_sync');
const isNative = (value: unknown): value is { prototype?: object } =>
  typeof value === 'function' && Function.prototype.toString.call(value).includes('[native code]');

/** Gives the target's own keys and values, without running any getter. */
function valuesOf(target: unknown): [string, unknown][] {
  if (Object(target) !== target || types.isProxy(target)) return [];
  return Object.entries(Object.getOwnPropertyDescriptors(target)).map(([key, { value }]) => [key, value]);
}

export function wrapAddons(slots: SlotSet, probeGate: ProbeGate, timeAddon: TimeAddon): void {
  const wrap = compileWrapper({
    before(api: Named): undefined {
      runningAddon.api = api;
    },
    after() {
      runningAddon.api = undefined;
      probeGate.runWaitingProbe();
    },
  });

  function wrapExports(exports: unknown, file: string): void {
    const owner = ownerOf(toPath(file), '/');
    // The SDK's addons read the stack that calls them.
    if (owner.role === 'sdk') return;
    const name = owner.package && withoutPlatform(owner.package);
    const wrapMembers = (target: unknown, prefix: string, isNested: boolean): void => {
      for (const [key, value] of valuesOf(target)) {
        if (key === 'constructor' || !isNative(value)) continue;
        // A class stays as it is, since the addon makes instances of the original and may compare with it.
        const isClass = isCapital(key.charAt(0)) || Reflect.ownKeys(value.prototype ?? {}).length > 1;
        if (!isClass && isSync(key)) slots.install(target as object, key, timeAddon(prefix + key, name));
        else if (!isClass)
          slots.install(target as object, key, (original) =>
            wrap(original, { name: prefix + key, package: name }),
          );
        else if (!isNested)
          for (const part of [value, value.prototype]) wrapMembers(part, `${prefix}${key}.`, true);
      }
    };
    wrapMembers(exports, `${name ?? posix.basename(toPath(file), '.node')}.`, false);
  }

  const loaded = (Module as unknown as { _cache?: Record<string, { exports?: unknown }> })._cache ?? {};
  for (const file of Object.keys(loaded))
    if (file.endsWith('.node')) wrapExports(loaded[file]?.exports, file);

  const wrapLoader = compileWrapper({
    before: (_, __, file) => ({ isOpen: true, file }),
    after(_, token, module) {
      const { file } = token as Token & { file: string };
      // An empty set means that the wrappers have been taken off, and someone has kept this one.
      if (!slots.isEmpty) wrapExports((module as { exports?: unknown }).exports, file);
    },
  });
  slots.install(process, 'dlopen', (original) => wrapLoader(original, {}));
}
