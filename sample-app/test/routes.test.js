import assert from 'node:assert/strict';
import { once } from 'node:events';
import { after, before, test } from 'node:test';
import { app } from '../src/app.js';

let server;
before(async () => {
  server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
});
after(() => server.close());

async function answerTo(method, route) {
  const body = method === 'POST' ? '{"password":"correct horse"}' : undefined;
  const url = `http://127.0.0.1:${server.address().port}${route}`;
  const response = await fetch(url, { method, body, headers: { 'content-type': 'application/json' } });
  assert.equal(response.status, 200);
  return response.text();
}

for (const [method, route] of [
  ['GET', '/products'],
  ['GET', '/export'],
  ['GET', '/cart'],
  ['GET', '/checkout'],
  ['GET', '/related'],
  ['POST', '/login'],
  ['POST', '/admin/reload'],
]) {
  test(`${method} ${route} answers as its fixed version does`, async () => {
    assert.equal(await answerTo(method, route), await answerTo(method, `/fixed${route}`));
  });
}

test('POST /signup gives a hash', async () => {
  assert.ok(JSON.parse(await answerTo('POST', '/signup')).hash.length > 0);
});
