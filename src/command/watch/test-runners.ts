import { ownerOf } from '../../stack/code-owner';
import { toPath } from '../../util/paths';

export function isTestRunnerFile(file: string): boolean {
  const { role, package: name } = ownerOf(toPath(file), '/');
  // Before version 4, Vitest starts its workers through Tinypool, which apps use too.
  return role === 'test-runner' || (name === 'tinypool' && process.env.VITEST !== undefined);
}
