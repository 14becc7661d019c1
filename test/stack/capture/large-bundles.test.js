import { expect, test } from 'vitest';
import { writeFiles } from '../../support/app.js';
import { bundledApp, checkMappedFrames } from '../../support/large-bundle.js';

const LARGE_KB = 300;
const FINGERPRINTS = [
  ['blocking:call;', 'file:src/work.js;', 'code:5b470f514d1a#1;'],
  ['blocking:stall;', 'file:src/work.js;', 'code:bd5a7de7b001#1;'],
];

test.each([
  ['a bundle', {}],
  ['a minified bundle', { minify: true }],
  ['a bundle with its map inline', { sourcemap: 'inline' }],
])("%s that is large gets an error's frames without Node decoding its map", async (_, options) => {
  const result = await checkMappedFrames(bundledApp(LARGE_KB, options));
  expect(result).toEqual({ hasNodeMapped: false, fingerprints: FINGERPRINTS });
});

test('a small bundle is left to Node', async () => {
  expect(await checkMappedFrames(bundledApp(1))).toEqual({ hasNodeMapped: true, fingerprints: FINGERPRINTS });
});

test('a large bundle whose map Node reads in its own way keeps the file that Node gives it', async () => {
  const app = bundledApp(LARGE_KB, { sourceRoot: 'root' });
  const { stdout, events } = await app.run(['--enable-source-maps', 'app.js']);
  expect([stdout, events.map(({ fingerprint }) => fingerprint[1])]).toEqual([
    'true\n',
    Array(2).fill('file:dist/root../src/work.js;'),
  ]);
});

test('a large bundle that a loader changed is left to Node', async () => {
  const app = bundledApp(LARGE_KB);
  writeFiles(app.folder, {
    'loader.js': `
      const { prototype } = require('module');
      const { _compile } = prototype;
      prototype._compile = function (code, file) {
        return _compile.call(this, file.endsWith('bundle.js') ? code.replace('\\n', ' // seen\\n') : code, file);
      };`,
  });
  const result = await checkMappedFrames(app, { args: ['--require', './loader.js'] });
  expect(result).toEqual({ hasNodeMapped: true, fingerprints: FINGERPRINTS });
});
