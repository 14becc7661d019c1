// Installs the packed package into folders outside the checkout, as a user would.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { CLEAN_ENV, ROOT, temporaryFolder, writeFiles } from './app.js';
import { IS_WINDOWS } from './platform.js';

// On Windows these are batch files, which only a shell can run.
const BATCH_FILES = IS_WINDOWS ? ['npm', 'npx'] : [];

export async function exec(command, args, cwd, env) {
  const shell = BATCH_FILES.includes(command);
  const words = shell ? [[command, ...args.map((word) => `"${word}"`)].join(' '), []] : [command, args];
  try {
    return await promisify(execFile)(...words, {
      shell,
      cwd,
      env: { ...INSTALL_ENV, ...env },
      maxBuffer: 2 ** 26,
    });
  } catch (error) {
    throw new Error(`${command} ${args.join(' ')} failed:\n${error.stdout}\n${error.stderr}`, {
      cause: error,
    });
  }
}

// An installer may need the machine's proxy and certificates, which no test app gets.
const INSTALL_ENV = {
  ...CLEAN_ENV,
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => /_proxy$|^NODE_EXTRA_CA_CERTS$/i.test(name)),
  ),
};

let packed;

/** The tarball's path. */
export function pack() {
  const folder = packed ? undefined : temporaryFolder();
  packed ??= exec('npm', ['pack', '--ignore-scripts', '--pack-destination', folder], ROOT).then(() =>
    path.join(folder, fs.readdirSync(folder)[0]),
  );
  return packed;
}

export async function install(packages, { folder = temporaryFolder(), manifest = {}, flags = [] } = {}) {
  writeFiles(folder, { 'package.json': JSON.stringify({ private: true, ...manifest }) });
  await exec(
    'npm',
    ['install', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline', ...flags, ...packages],
    folder,
  );
  return folder;
}

export const NODE_VERSIONS = ['22.24.0', '24.24.0', '26.15.1'];

/** The binary that the npm package `node` would install, without its install script. */
export async function installNode(version) {
  const isAppleSilicon = process.platform === 'darwin' && process.arch === 'arm64';
  const name = `node-${isAppleSilicon ? 'bin-' : ''}${IS_WINDOWS ? 'win' : process.platform}-${process.arch}`;
  return path.join(
    await install([`${name}@${version}`], { flags: ['--no-bin-links'] }),
    'node_modules',
    name,
    IS_WINDOWS ? 'bin/node.exe' : 'bin/node',
  );
}
