import { isInside } from '../util/paths';
import type { Frame } from './frame';

/** Whose code a file is. Only `app` and `dependency` frames are kept. */
export type Role = 'runtime' | 'product' | 'sdk' | 'test-runner' | 'dependency' | 'app';

export interface Owner {
  role: Role;
  package?: string;
  /** For a file in a package: its path from the package's name on. */
  packagePath?: string;
}

const PRODUCT = 'sentry-blocking-detection';
// A name that ends in a slash or a hyphen stands for all that start so.
const SDK_PACKAGES = [
  '@sentry/',
  '@sentry-internal/',
  '@opentelemetry/',
  '@apm-js-collab/',
  'import-in-the-middle',
  'require-in-the-middle',
];
const TEST_RUNNER_PACKAGES = [
  'jest',
  'jest-',
  '@jest/',
  'expect',
  'vitest',
  '@vitest/',
  'vite-node',
  'mocha',
];
const PACKAGES_FOLDER = '/node_modules/';

/** Wrappers ask this too, so it uses no regular expression, which would overwrite the app's `RegExp.$1`. */
function isAmong(packages: readonly string[], name: string): boolean {
  return packages.some((each) =>
    each.endsWith('/') || each.endsWith('-') ? name.startsWith(each) : name === each,
  );
}

function roleOfPackage(name: string): Role {
  if (name === PRODUCT) return 'product';
  if (isAmong(SDK_PACKAGES, name)) return 'sdk';
  // It only relays calls to `fs`, for whoever called it.
  if (name === 'graceful-fs') return 'runtime';
  return isAmong(TEST_RUNNER_PACKAGES, name) ? 'test-runner' : 'dependency';
}

/** Under Plug'n'Play, Yarn writes these into the app's folder. They stand in for Node's loader and its `fs`. */
function isYarnLoader(file: string): boolean {
  return file.endsWith('/.pnp.cjs') || file.endsWith('/.pnp.loader.mjs');
}

export function isRuntimeFile(file: string): boolean {
  return file === '' || file.startsWith('node:') || file.startsWith('wasm:') || isYarnLoader(file);
}

/** Neither Node's own, nor a caller that is waiting at an `await`. */
export function isRunningUserCode(frame: Frame): boolean {
  return !frame.isAsync && !isRuntimeFile(frame.file);
}

export function ownerOf(file: string, appRoot: string): Owner {
  if (isRuntimeFile(file)) return { role: 'runtime' };
  // The build names its chunks so, which also holds when the package is linked rather than installed.
  if (file.includes(`/dist/${PRODUCT}.`)) return { role: 'product' };
  const path = isInside(appRoot, file) ? file.slice(appRoot.length - 1) : `/${file}`;
  const start = path.lastIndexOf(PACKAGES_FOLDER);
  if (start < 0) return { role: 'app' };
  const packagePath = path.slice(start + PACKAGES_FOLDER.length);
  const name = packagePath.split('/', packagePath.startsWith('@') ? 2 : 1).join('/');
  return { role: roleOfPackage(name), package: name, packagePath };
}

export function isKept({ role }: Owner): boolean {
  return role === 'app' || role === 'dependency';
}

/** `eval` code has no file to blame, so it is charged to its caller unless it has none. */
export function isNamelessEval(frame: Frame): boolean {
  return frame.file === '' && frame.isEval;
}
