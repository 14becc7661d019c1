import childProcess from 'node:child_process';
import crypto from 'node:crypto';
import fs from 'node:fs';
import zlib from 'node:zlib';

/** The blocking methods of one object, each with what to do instead. */
export interface ApiGroup {
  prefix: string;
  /** Undefined where the running Node lacks it. */
  target(): object | undefined;
  suggestions: Record<string, string>;
  /** Methods whose first argument can be stdout or stderr. */
  writers?: readonly string[];
  /** Methods that prepare or finish another call's work. */
  auxiliaries?: readonly string[];
  /** No probe can land in these and they may never return, so the watchdog is told before they start. */
  mayHangUnseen?: boolean;
}

function each(names: string, suggest: (asyncName: string) => string): Record<string, string> {
  return Object.fromEntries(names.split(/\s+/).map((name) => [`${name}Sync`, suggest(name)]));
}

const awaited = (call: string): string => `Use await ${call}() instead.`;
const withCallback = (call: string): string => `Use ${call}() with a callback or util.promisify() instead.`;

export const FS_GROUP: ApiGroup = {
  prefix: 'fs',
  target: () => fs,
  writers: ['writeSync', 'writevSync', 'writeFileSync', 'appendFileSync', 'fsyncSync', 'fdatasyncSync'],
  auxiliaries:
    `exists access stat lstat fstat statfs realpath open opendir close mkdir mkdtemp rename chmod fchmod
    lchmod fsync fdatasync`
      .split(/\s+/)
      .map((name) => `${name}Sync`),
  suggestions: {
    ...each(
      `access appendFile chmod chown copyFile cp glob lchmod lchown link lstat lutimes mkdir mkdtemp
       mkdtempDisposable mkstemp open opendir readdir readFile readlink realpath rename rm rmdir stat statfs
       symlink truncate unlink utimes writeFile`,
      (name) => awaited(`fs.promises.${name}`),
    ),
    ...each('close read readv write writev', (name) => awaited(`fileHandle.${name}`)),
    ...each('fchmod fchown fdatasync fstat fsync ftruncate futimes', (name) =>
      awaited(`fileHandle.${name.slice(1)}`),
    ),
    existsSync: awaited('fs.promises.access'),
    openAsBlobSync: awaited('fs.openAsBlob'),
  },
};

export const CATALOGUE: readonly ApiGroup[] = [
  FS_GROUP,
  {
    prefix: 'fs.realpathSync',
    target: () => fs.realpathSync,
    auxiliaries: ['native'],
    suggestions: { native: awaited('fs.promises.realpath') },
  },
  {
    prefix: 'fs.Dir',
    target: () => fs.Dir.prototype,
    auxiliaries: ['closeSync'],
    suggestions: each('read close', (name) => awaited(`dir.${name}`)),
  },
  {
    prefix: 'child_process',
    target: () => childProcess,
    mayHangUnseen: true,
    suggestions: {
      ...each('exec execFile', (name) => withCallback(`child_process.${name}`)),
      spawnSync: "Use child_process.spawn() and wait for its 'close' event instead.",
    },
  },
  {
    prefix: 'crypto',
    target: () => crypto,
    suggestions: each(
      'argon2 checkPrime generateKey generateKeyPair generatePrime hkdf pbkdf2 randomFill scrypt',
      (name) => withCallback(`crypto.${name}`),
    ),
  },
  {
    prefix: 'zlib',
    target: () => zlib,
    suggestions: {
      ...each(
        `brotliCompress brotliDecompress deflate deflateRaw gunzip gzip inflate inflateRaw unzip
         zstdCompress zstdDecompress`,
        (name) => withCallback(`zlib.${name}`),
      ),
      createZipArchiveSync: 'Use zlib.createZipArchive() instead.',
    },
  },
  {
    prefix: 'Atomics',
    target: () => Atomics,
    suggestions: { wait: 'Use Atomics.waitAsync() or a timer instead.' },
  },
  {
    prefix: 'process.report',
    target: () => process.report,
    suggestions: { getReport: 'Get the report once at start-up and keep what you need of it.' },
  },
];

function sqliteGroup(className: string, methods: string): ApiGroup {
  const suggestion = 'Run the database in a worker thread, or use an asynchronous driver.';
  return {
    prefix: `sqlite.${className}`,
    target: () =>
      (process.getBuiltinModule('node:sqlite') as Record<string, { prototype: object }>)[className]
        ?.prototype,
    auxiliaries: ['open', 'close', 'prepare'],
    suggestions: Object.fromEntries(methods.split(' ').map((name) => [name, suggestion])),
  };
}

/** These are kept apart from the rest, since loading `node:sqlite` prints a warning on some versions. */
export const SQLITE_CATALOGUE: readonly ApiGroup[] = [
  sqliteGroup('DatabaseSync', 'open close exec prepare applyChangeset loadExtension serialize deserialize'),
  sqliteGroup('StatementSync', 'all get iterate run'),
];
