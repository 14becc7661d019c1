import { once } from 'node:events';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import express from 'express';
import { withoutBlockingDetection } from 'sentry-blocking-detection';
import { assertNoBlocking, BlockingError, collectBlocking } from 'sentry-blocking-detection/testing';
import request from 'supertest';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { toPath } from '../../../src/util/paths.ts';

const FILE = import.meta.filename;
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const apisOf = async (fn, options) => (await collectBlocking(fn, options)).map(({ api }) => api);

function load() {
  return readFileSync(FILE, 'utf8');
}

test("gives fn's result when nothing blocked, and passes its error on", async () => {
  expect(await assertNoBlocking(() => readFile(FILE, 'utf8'))).toBe(load());
  await expect(assertNoBlocking(() => JSON.parse('{'))).rejects.toThrow(SyntaxError);
});

test('rejects with each call site, and a stack that points at the first', async () => {
  const error = await assertNoBlocking(async () => {
    load();
    await sleep(2);
    statSync(FILE);
    load();
  }).catch((caught) => caught);
  const line =
    load()
      .split('\n')
      .findIndex((text) => text.startsWith('  return readFileSync')) + 1;
  expect(error).toBeInstanceOf(BlockingError);
  expect(error.message).toMatch(
    /2 call sites:\n\n1\) fs\.readFileSync at .*, 2 times\n {3}> return readFileSync[^]*2\) fs\.statSync/,
  );
  expect(error.stack.split('\n').find((text) => text.startsWith('    at '))).toContain(
    `${toPath(FILE)}:${line}:`,
  );
  expect(error.detections).toHaveLength(3);
});

test('neither throttles nor samples', async () => {
  const detections = await collectBlocking(
    () => {
      for (let times = 0; times < 1500; times++) existsSync(FILE);
    },
    { stallThresholdMs: false },
  );
  expect(detections.map(({ count }) => count)).toEqual(Array(1500).fill(1));
});

test('catches a stall', async () => {
  function crunch() {
    for (const end = process.cpuUsage().user + 5e5; process.cpuUsage().user < end;);
  }
  expect(await collectBlocking(crunch)).toMatchObject([{ kind: 'stall', callSite: { function: 'crunch' } }]);
});

test('honours ignore and withoutBlockingDetection', async () => {
  const blockThrice = () => [load(), withoutBlockingDetection(() => existsSync(FILE)), statSync(FILE)];
  expect(await apisOf(blockThrice, { ignore: [{ function: 'load' }] })).toEqual(['fs.statSync']);
});

test('refuses options that mean nothing here', async () => {
  await expect(collectBlocking(load, { cooldownMs: 1 })).rejects.toThrow(/unknown option cooldownMs/);
});

test('nests', async () => {
  expect(await apisOf(async () => expect(await apisOf(load)).toEqual(['fs.readFileSync']))).toEqual([
    'fs.readFileSync',
  ]);
});

describe('with a server in the process', () => {
  const app = express()
    .get('/stat', (req, res) => sleep(5).then(() => res.json(statSync(FILE))))
    .post('/body', (req, res) => req.resume().on('end', () => res.json(existsSync(FILE))))
    .get('/healthy', (req, res) => sleep(20).then(() => res.end()));
  let server;
  beforeAll(() => once((server = app.listen(0, '127.0.0.1')), 'listening'));
  afterAll(() => server.close());

  test('covers a server that supertest starts', async () => {
    expect(await apisOf(() => request(app).get('/stat'))).toEqual(['fs.statSync']);
  });

  test('charges concurrent tests only for their own calls and requests', async () => {
    const url = `http://127.0.0.1:${server.address().port}`;
    const background = setInterval(load, 1);
    const results = await Promise.all([
      apisOf(() => request(server).get('/stat')),
      apisOf(() => fetch(`${url}/body`, { method: 'POST', body: 'a' })),
      apisOf(() => request(server).get('/healthy')),
      apisOf(() => sleep(5).then(load)),
      request(server)
        .get('/stat')
        .then(() => []),
    ]).finally(() => clearInterval(background));
    expect(results).toEqual([['fs.statSync'], ['fs.existsSync'], [], ['fs.readFileSync'], []]);
  });
});
