import path from 'node:path';
import { ESLint } from 'eslint';
import typescript from 'typescript-eslint';
import { expect, test } from 'vitest';
import { ROOT } from './support/app.js';

const eslint = new ESLint({ cwd: ROOT, overrideConfig: typescript.configs.disableTypeChecked });

test.each([
  ['analysis/boot.ts', "export { now } from '../util/runtime';", []],
  ['analysis/boot.ts', "export type { Stage } from './rules';", ['local/no-import-cycle']],
  [
    'analysis/ignore.ts',
    "export type { Requests } from '../recording/thread/requests';",
    ['no-restricted-imports'],
  ],
  ['recording/thread.ts', 'setTimeout(Date, 1);', ['no-restricted-globals']],
  [
    'recording/thread.ts',
    "export { subscribe } from 'node:diagnostics_channel';",
    ['@typescript-eslint/no-restricted-imports'],
  ],
  ['recording/thread.ts', "export type { Client } from '@sentry/core';", ['no-restricted-imports']],
])('lint on src/%s with %s gives %j', async (file, code, rules) => {
  const [{ messages }] = await eslint.lintText(code, { filePath: path.join(ROOT, 'src', file) });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(rules);
});

// This rule goes by types, so it needs the whole project.
const withTypes = new ESLint({ cwd: ROOT });
const IMPORTS = '@typescript-eslint/no-restricted-imports';
const COPIES = 'local/only-copies';

test.each([
  ["import { max } from './built-ins'; export const f = (): number => max(1, 2);", []],
  ['const { floor } = Math; export const f = (): number => floor(1);', []],
  ["export { sum } from '../../util/lists';", [IMPORTS]],
  ["export type { Settings } from '../../settings';", [IMPORTS]],
  ["export { readSync } from 'node:fs';", [IMPORTS]],
  ["export { getClient } from '@sentry/core';", [IMPORTS]],
  ['export const pattern = /a/;', [COPIES]],
  ["export const pattern = RegExp('a');", [COPIES]],
  ['export const { split } = String.prototype;', [COPIES]],
  ['export const f = (list: number[]): number => list.push(1);', [COPIES]],
  ['export const f = (list: number[]): number[] => [...list];', [COPIES]],
  ['export const f = (): object => new Map();', [COPIES]],
  [
    "import type { Scope } from '@sentry/core'; export const f = (scope: Scope): Scope => scope.clone();",
    [COPIES],
  ],
])('lint on code that a probe can reach, with %s, gives %j', async (code, rules) => {
  const [{ messages }] = await withTypes.lintText(code, {
    filePath: path.join(ROOT, 'src/recording/probe/probe.ts'),
  });
  expect([...new Set(messages.map(({ ruleId }) => ruleId))]).toEqual(rules);
});
