import fs from 'node:fs';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { noImportCycle } from './scripts/no-import-cycle.js';
import { onlyCopies } from './scripts/only-copies.js';

// Data flows from recording through analysis to reporting. Each folder lists what else of src/ it may import. Any
// folder may import `recording/probe`, which imports none.
const MAY_IMPORT = {
  recording: ['harm', 'options', 'settings', 'stack', 'util'],
  analysis: ['harm', 'settings', 'recording/turn', 'stack', 'util'],
  reporting: [
    'blocking-monitor',
    'detection',
    'harm',
    'options',
    'settings',
    'recording/turn',
    'recording/watchdog/protocol',
    'analysis',
    'stack',
    'util',
  ],
  command: [
    'blocking-monitor',
    'detection',
    'settings',
    'analysis/context',
    'analysis/finding',
    'reporting/log',
    'reporting/ranking',
    'stack',
    'util',
  ],
  stack: ['source', 'util'],
  source: ['util'],
  util: [],
};
const REPORTERS = ['sentry', 'log', 'testing'];
const IN_SRC = fs.readdirSync(new URL('src', import.meta.url)).map((name) => name.replace('.ts', ''));
const NO_SENTRY = {
  regex: '^@sentry/',
  message: 'Only src/reporting/sentry/, the integration and the entry points import Sentry.',
};

const PROBE_IMPORTS = [
  {
    regex: '^(?!\\./[\\w-]+$|node:(async_hooks|perf_hooks|util|v8|vm|worker_threads)$|@sentry/core$)',
    message: 'All that a probe can reach stays in this folder.',
  },
  {
    regex: '^@sentry/core$',
    allowTypeImports: true,
    message: "A probe gets the SDK's getters from its reader.",
  },
  { regex: '^node:util$', allowImportNames: ['types'] },
];

function flowRule(folder, layer, alsoForbidden = []) {
  const allowed = [layer, 'recording/probe', ...MAY_IMPORT[layer]].join('|');
  const againstFlow = {
    regex: `^(\\.\\./)+(?!(${allowed})(/|$))(${[...IN_SRC, ...alsoForbidden].join('|')})(/|$)`,
    message: 'This goes against the flow.',
  };
  const patterns = folder === 'reporting/sentry' ? [againstFlow] : [againstFlow, NO_SENTRY];
  return { files: [`src/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

const flowRules = [
  ...Object.keys(MAY_IMPORT).map((layer) => flowRule(layer, layer)),
  ...REPORTERS.map((name) => flowRule(`reporting/${name}`, 'reporting', REPORTERS)),
];

export default defineConfig(
  { ignores: ['dist', '.venv', '.cache'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { 'no-import-cycle': noImportCycle, 'only-copies': onlyCopies } } },
    rules: {
      'local/no-import-cycle': 'error',
      'no-restricted-syntax': [
        'error',
        {
          selector: ':not(ExpressionStatement, ForStatement) > AssignmentExpression',
          message: 'Give an assignment a statement of its own.',
        },
        {
          selector:
            "SequenceExpression, VariableDeclarator[id.type='ArrayPattern'][init.type='ArrayExpression']",
          message: 'Use one statement for each.',
        },
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/unbound-method': 'off',
    },
  },
  {
    // The timers and subscriptions in util/ are guarded, so that no error in a callback reaches the app.
    files: ['src/**/*.ts'],
    ignores: ['src/util/{guard,runtime}.ts'],
    rules: {
      'no-restricted-globals': ['error', 'setTimeout', 'setInterval', 'setImmediate', 'queueMicrotask'],
      '@typescript-eslint/no-restricted-imports': ['error', 'node:timers', 'node:diagnostics_channel'],
    },
  },
  {
    files: ['src/{api,blocking-monitor,options,other-releases,subscription}.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [NO_SENTRY, { regex: '^\\./reporting/(sentry|log|testing)/' }] },
      ],
    },
  },
  flowRules,
  {
    files: ['src/recording/probe/**'],
    rules: {
      'local/only-copies': 'error',
      'no-restricted-imports': 'off',
      '@typescript-eslint/no-restricted-imports': ['error', { patterns: PROBE_IMPORTS }],
    },
  },
);
