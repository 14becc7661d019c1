import path from 'node:path';
import { ESLint } from 'eslint';
import typescript from 'typescript-eslint';
import { expect, test } from 'vitest';
import { ROOT } from './support/app.js';

const eslint = new ESLint({ cwd: ROOT, overrideConfig: typescript.configs.disableTypeChecked });

test.each([
  ['policy/harm.ts', "export { now } from '../util/runtime';", []],
  ['policy/harm.ts', "export type { Block } from './block';", ['local/no-import-cycle']],
  ['policy/ignore.ts', "export type { Turn } from '../monitor/turn';", ['no-restricted-imports']],
  ['monitor/host.ts', "export type { Client } from '@sentry/core';", ['no-restricted-imports']],
])('lint on src/%s with %s gives %j', async (file, code, rules) => {
  const [{ messages }] = await eslint.lintText(code, { filePath: path.join(ROOT, 'src', file) });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(rules);
});
