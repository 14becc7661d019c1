// A read that fails for a moment must not give a call site another fingerprint.
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { openFile } from '../../src/source/bytes.ts';
import { ReadFailure, runAtOnce } from '../../src/util/task.ts';
import { createApp, temporaryFolder } from '../support/app.js';

const app = createApp({
  'node_modules/faulty.js': `
    const fs = require('fs');
    const { open } = fs;
    module.exports = { code: undefined, failures: 0 };
    fs.open = (path, ...rest) => {
      const { code } = module.exports;
      if (!code || !String(path).endsWith('app.js')) return open(path, ...rest);
      module.exports.failures++;
      setImmediate(rest.at(-1), Object.assign(new Error(code), { code }));
    };`,
  'app.js': `
    const faulty = require('faulty');
    const { init, serve, sleep } = require('harness');
    const Sentry = init({ cooldownMs: 0 }, { debug: true });
    const check = () => require('fs').statSync('.');
    serve({
      check,
      async briefly() { faulty.code = 'EMFILE'; check(); while (faulty.failures < 2) await sleep(10); faulty.code = undefined; },
      async long() { faulty.code = 'EIO'; check(); await Sentry.flush(); faulty.code = undefined; },
      async forbidden() { faulty.code = 'EACCES'; check(); await Sentry.flush(); faulty.code = undefined; },
    });`,
});

const identitiesOf = (events) => events.map(({ fingerprint }) => fingerprint[2]);

describe.concurrent('when the source', () => {
  test.for([
    ['cannot be read for a moment, the detection waits', 'briefly', ['code', 'code']],
    ['cannot be read for long, the detection is dropped', 'long', ['code']],
    ['is forbidden, the site goes by its position', 'forbidden', ['position', 'position']],
  ])('%s', async ([, route, kinds], { expect }) => {
    const server = await app.serve();
    const identities = identitiesOf(await server.eventsOf(route, 'check'));
    expect([identities.map((each) => each.split(':')[0]), new Set(identities).size]).toEqual([kinds, 1]);
    expect(server.stdout.includes('A detection was dropped')).toBe(route === 'long');
  });
});

test('a file that changes between two reads abandons the task, which cannot catch that', () => {
  const file = `${temporaryFolder()}/file`;
  fs.writeFileSync(file, 'a'.repeat(1e6));
  const bytes = runAtOnce(openFile(file));
  function* readOrNothing(start) {
    try {
      return String(yield* bytes.read(start, start + 1));
    } catch {
      return undefined;
    }
  }
  expect(runAtOnce(readOrNothing(4e5))).toBe('a');
  fs.utimesSync(file, 1, 1);
  expect(() => runAtOnce(readOrNothing(9e5))).toThrow(ReadFailure);
});
