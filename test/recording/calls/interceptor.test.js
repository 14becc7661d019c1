import childProcess from 'node:child_process';
import crypto from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { markAsBlocking, startBlockingMonitor } from 'sentry-blocking-detection';
import { describe, expect, test, vi } from 'vitest';
import { CATALOGUE } from '../../../src/recording/calls/catalogue.ts';
import { App, ROOT, temporaryFolder } from '../../support/app.js';

const QUICK = {
  stallThresholdMs: false,
  allow: { startup: false, sameCause: false, randomIds: false },
  cooldownMs: 0,
  maxEventsPerHour: Infinity,
};

async function detect(run, options) {
  const detections = [];
  const monitor = startBlockingMonitor({
    ...QUICK,
    ...options,
    onDetection: (detection) => detections.push(detection),
  });
  try {
    await run();
  } finally {
    await monitor.stop();
  }
  return detections;
}

const apisOf = async (run) => (await detect(run)).map(({ api }) => api);
const APIS = CATALOGUE.flatMap((group) =>
  Object.keys(group.suggestions)
    .filter((key) => group.target()[key])
    .map((key) => ({
      name: `${group.prefix}.${key}`,
      target: group.target,
      key,
      original: group.target()[key],
    })),
);

function outcome(run) {
  try {
    return { result: run() };
  } catch ({ name, code, message }) {
    return { name, code, message };
  }
}

test('the catalogue has every *Sync export of the running Node', async () => {
  const { checked, missing } = JSON.parse((await new App(ROOT).run('test/support/sync-exports.cjs')).stdout);
  expect(missing).toEqual([]);
  expect(checked).toBeGreaterThan(60);
});

test('each API is reported under its name with a fix, also when it throws', async () => {
  const detections = await detect(() => APIS.forEach(({ target, key }) => outcome(() => target()[key]({}))));
  expect(detections.map(({ api }) => api)).toEqual(APIS.map(({ name }) => name));
  expect(detections.filter(({ suggestion }) => !/^(Use|Get) /.test(suggestion))).toEqual([]);
});

test('asynchronous calls are not reported', async () => {
  const apis = await apisOf(async () => {
    await fs.promises.readFile(import.meta.filename);
    await new Promise((resolve) => zlib.gzip('a', resolve));
    await new Promise((resolve) => crypto.pbkdf2('a', 'b', 1, 8, 'sha1', resolve));
    await new Promise((resolve) => childProcess.exec('exit', resolve));
  });
  expect(apis).toEqual([]);
});

test('only the outermost of nested calls counts', async () => {
  const file = path.join(temporaryFolder(), 'a');
  expect(await apisOf(() => fs.appendFileSync(file, Buffer.from('a')))).toEqual(['fs.appendFileSync']);
});

test('a wrapper has the name, length and properties of its original, which stop puts back', async () => {
  await detect(() => {
    for (const { target, key, original } of APIS) {
      const wrapper = target()[key];
      expect(wrapper).not.toBe(original);
      expect([wrapper.name, wrapper.length]).toEqual([original.name, original.length]);
      expect(Reflect.ownKeys(wrapper)).toEqual(expect.arrayContaining(Reflect.ownKeys(original)));
    }
  });
  expect(APIS.filter(({ target, key, original }) => target()[key] !== original)).toEqual([]);
});

test('each wrapped API returns and throws as its original does', async () => {
  // Nothing here names a real file, descriptor or command.
  const harmless = fc.constantFrom(undefined, null, -1, '\0', {}, []);
  const comparable = APIS.filter(({ key }) => key !== 'getReport' && !key.startsWith('glob'));
  await detect(() => {
    for (const { target, key, original } of comparable) {
      const property = fc.property(fc.array(harmless, { maxLength: 4 }), (args) => {
        expect(outcome(() => target()[key](...args))).toEqual(outcome(() => original.apply(target(), args)));
      });
      fc.assert(property, { seed: 1, numRuns: 15 });
    }
    const file = path.join(temporaryFolder(), 'data');
    const roundTrip = fc.property(fc.uint8Array(), (bytes) => {
      fs.writeFileSync(file, zlib.gzipSync(bytes));
      expect([...zlib.gunzipSync(fs.readFileSync(file))]).toEqual([...bytes]);
    });
    fc.assert(roundTrip, { seed: 1, numRuns: 20 });
  });
});

test("someone else's wrapper on top is not the call site, and survives stop and a new start", async () => {
  const original = fs.statSync;
  let relayed = 0;
  const stat = () => fs.statSync(ROOT);
  const detections = await detect(() => {
    const below = fs.statSync;
    fs.statSync = function theirs(...args) {
      relayed++;
      return below(...args);
    };
    stat();
  });
  const theirs = fs.statSync;
  expect(stat().isDirectory()).toBe(true);
  detections.push(...(await detect(stat)));
  expect(fs.statSync).toBe(theirs);
  fs.statSync = original;
  expect(detections.map(({ callSite }) => callSite.function)).toEqual(['stat', 'stat']);
  expect(relayed).toBeGreaterThanOrEqual(3);
});

test('a mock that is restored underneath does not blind the next start', async () => {
  const mock = vi.spyOn(fs, 'lstatSync');
  await detect(() => mock.mockRestore());
  expect(await apisOf(() => fs.lstatSync(ROOT))).toEqual(['fs.lstatSync']);
});

test('no call of 1 ms or more is lost to sampling', async () => {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const waitLong = () => Atomics.wait(cell, 0, 0, 1.5);
  const detections = await detect(
    () => {
      for (let index = 1; index <= 20_000; index++) {
        if (index % 1000 === 0) waitLong();
        else Atomics.wait(cell, 0, 1);
      }
    },
    { cooldownMs: 1e-6 },
  );
  const long = detections.filter(({ callSite }) => callSite.function === 'waitLong');
  expect(long.map(({ count, estimated }) => [count, estimated])).toEqual([[20, false]]);
  expect(detections.some(({ estimated }) => estimated)).toBe(true);
});

describe('markAsBlocking', () => {
  test('works before and after the monitor starts, until it is undone', async () => {
    class Database {
      rows = [1];
      query() {
        return this.rows;
      }
    }
    const database = new Database();
    const addon = { hash: () => 'h' };
    const { hash } = addon;
    const unmarkQuery = markAsBlocking(database, 'query', {
      name: 'db.query',
      suggestion: 'Use queryAsync().',
    });
    const detections = await detect(() => {
      const unmarkHash = markAsBlocking(addon, 'hash');
      expect([database.query(), addon.hash()]).toEqual([[1], 'h']);
      const kept = addon.hash;
      [unmarkQuery, unmarkHash, unmarkHash].forEach((unmark) => unmark());
      expect([database.query(), addon.hash(), kept()]).toEqual([[1], 'h', 'h']);
    });
    expect(detections).toMatchObject([{ api: 'db.query', suggestion: 'Use queryAsync().' }, { api: 'hash' }]);
    expect([addon.hash, Object.hasOwn(database, 'query')]).toEqual([hash, false]);
  });

  test('keeps symbols and construction', () => {
    const tag = Symbol('tag');
    const addon = { Thing: Object.assign(class {}, { [tag]: 1 }) };
    const { Thing } = addon;
    markAsBlocking(addon, 'Thing');
    expect([new addon.Thing() instanceof Thing, addon.Thing[tag]]).toEqual([true, 1]);
  });

  test.each([
    [[null, 'a'], /target must be an object/],
    [[{}, 'a'], /target\.a must be a function/],
    [[Object.freeze({ a() {} }), 'a'], /target\.a must be a function that can be replaced/],
    [[{ a() {} }, 'a', { name: 1 }], /name must be a non-empty string/],
    [[{ a() {} }, 'a', { fix: 'b' }], /unknown option fix/],
  ])('refuses %j', (args, message) => {
    expect(() => markAsBlocking(...args)).toThrow(message);
  });
});
