import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

// Data flows detectors → monitor → stack → reporters. Each folder lists the others that it may import;
// reporters are handed to the monitor, and reach the detectors only through the engine.
const REPORTER = ['engine', 'options', 'monitor', 'stack', 'util'];
const MAY_IMPORT = {
  calls: ['options', 'monitor', 'stack', 'util'],
  stalls: ['monitor', 'stack', 'util'],
  monitor: ['options', 'stack', 'util'],
  stack: ['util'],
  util: [],
  sentry: REPORTER,
  log: REPORTER,
  testing: REPORTER,
};
const LAYERS = [...Object.keys(MAY_IMPORT), 'engine', 'options', 'api', 'index', 'node', 'register'];
const NO_SENTRY = { regex: '^@sentry/', message: 'Only src/sentry/ and the entry points import Sentry.' };

const flowRules = Object.entries(MAY_IMPORT).map(([layer, allowed]) => {
  const forbidden = LAYERS.filter((other) => other !== layer && !allowed.includes(other));
  const againstFlow = {
    regex: `^(\\.\\./)+(${forbidden.join('|')})(/|$)`,
    message: 'This goes against the flow.',
  };
  const patterns = layer === 'sentry' ? [againstFlow] : [againstFlow, NO_SENTRY];
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
});

export default defineConfig(
  { ignores: ['dist', '.venv', '.cache'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/unbound-method': 'off',
    },
  },
  {
    files: ['src/{api,engine,options}.ts'],
    rules: {
      'no-restricted-imports': ['error', { patterns: [NO_SENTRY, { regex: '^\\./(sentry|log|testing)/' }] }],
    },
  },
  flowRules,
);
