// Paths are handled as text with forward slashes, so that every OS gives the same names.
import { posix } from 'node:path';

const isLetter = (char: string): boolean => char.toLowerCase() !== char.toUpperCase();
const hasDrive = (path: string): boolean => path[1] === ':' && path[2] === '/' && isLetter(path.charAt(0));

export function decodePercents(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function toPath(fileOrUrl: string): string {
  let path = fileOrUrl;
  if (path.startsWith('file://')) {
    path = decodePercents(path.slice('file://'.length).split('?', 1).join().split('#', 1).join());
    if (path[0] !== '/') path = `//${path}`;
    else if (hasDrive(path.slice(1))) path = path.slice(1);
  }
  if (path.includes('\\')) path = path.replaceAll('\\', '/');
  return hasDrive(path) ? path.charAt(0).toUpperCase() + path.slice(1) : path;
}

export function isAbsolute(path: string): boolean {
  return path.startsWith('/') || hasDrive(path);
}

export function isInside(folder: string, path: string): boolean {
  return path.startsWith(folder.endsWith('/') ? folder : `${folder}/`);
}

export function resolvePath(folder: string, path: string): string {
  if (isAbsolute(path)) return path;
  return (folder.startsWith('//') ? '/' : '') + posix.join(folder, path);
}

export function relativePath(folder: string, path: string): string {
  return posix.relative(`/${folder}`, `/${path}`);
}

export function folderOf(path: string): string {
  return posix.dirname(path);
}

/** The folder and those above it, nearest first. */
export function* foldersUpFrom(start: string): Generator<string> {
  for (let folder = start, previous = ''; folder !== previous && folder !== '.'; folder = folderOf(folder)) {
    yield folder;
    previous = folder;
  }
}
