import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { noImportCycle } from './scripts/no-import-cycle.js';
import { onlyCopies } from './scripts/only-copies.js';

// Detections flow detectors → monitor → stack → policy → reporters. Each folder lists the others that it may
// import. Reporters are handed to the monitor, and reach the detectors only through the engine. Any
// folder may import `probe`, which imports none.
const MAY_IMPORT = {
  detectors: ['options', 'monitor', 'policy', 'stack', 'util'],
  monitor: ['policy', 'stack', 'util'],
  policy: ['stack', 'util'],
  stack: ['source', 'util'],
  source: ['util'],
  util: [],
  reporters: ['engine', 'options', 'monitor', 'policy', 'stack', 'util'],
};
const REPORTERS = ['sentry', 'log', 'testing'];
const LAYERS = [
  ...Object.keys(MAY_IMPORT),
  'engine',
  'other-releases',
  'options',
  'api',
  'index',
  'node',
  'register',
];
const NO_SENTRY = {
  regex: '^@sentry/',
  message: 'Only src/reporting/sentry/ and the entry points import Sentry.',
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
  const forbidden = LAYERS.filter((other) => other !== layer && !MAY_IMPORT[layer].includes(other));
  const againstFlow = {
    regex: `^(\\.\\./)+(${[...forbidden, ...alsoForbidden].join('|')})(/|$)`,
    message: 'This goes against the flow.',
  };
  const patterns = folder === 'reporting/sentry' ? [againstFlow] : [againstFlow, NO_SENTRY];
  return { files: [`src/${folder}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

const flowRules = [
  ...Object.keys(MAY_IMPORT).map((layer) => flowRule(layer, layer)),
  ...REPORTERS.map((name) => flowRule(`reporting/${name}`, 'reporters', REPORTERS)),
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
    files: ['src/{api,blocking-monitor,options,other-releases}.ts'],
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
      '@typescript-eslint/no-restricted-imports': ['error', { patterns: PROBE_IMPORTS }],
    },
  },
);
