// Python is needed only here, to run real Sentry-compatible software.
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const SERVERS_FOLDER = fileURLToPath(new URL('.', import.meta.url));
const VENV = path.join(SERVERS_FOLDER, '../../.venv');
const REQUIREMENTS = path.join(SERVERS_FOLDER, 'requirements.txt');
const INSTALLED = path.join(VENV, 'installed.txt');
const IS_USABLE = 'import ensurepip, sys, venv; sys.exit(sys.version_info < (3, 11))';

export class MissingPython extends Error {
  message =
    'This needs Python 3.11 or later with venv. Install it (Debian: apt install python3 python3-venv; macOS: brew install python) and try again.';
}

/** The virtual environment's interpreter, installed first if need be. */
export function python() {
  const interpreter = path.join(VENV, process.platform === 'win32' ? 'Scripts/python.exe' : 'bin/python');
  const wanted = fs.readFileSync(REQUIREMENTS, 'utf8');
  if (fs.existsSync(interpreter) && fs.existsSync(INSTALLED) && fs.readFileSync(INSTALLED, 'utf8') === wanted)
    return interpreter;
  const system = ['python3', 'python'].find((name) => spawnSync(name, ['-c', IS_USABLE]).status === 0);
  if (!system) throw new MissingPython();
  console.error('Installing Bugsink and sentry-relay into .venv');
  execFileSync(system, ['-m', 'venv', '--clear', VENV]);
  execFileSync(interpreter, ['-m', 'pip', 'install', '--quiet', '--requirement', REQUIREMENTS], {
    stdio: 'pipe',
  });
  fs.writeFileSync(INSTALLED, wanted);
  return interpreter;
}
