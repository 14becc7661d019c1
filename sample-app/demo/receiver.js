import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';

export function parseEnvelope(text) {
  const [header, ...lines] = text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  const items = [];
  for (let index = 0; index < lines.length; index += 2)
    items.push({ type: lines[index].type, body: lines[index + 1] });
  return { header, items };
}

/** A stand-in for Sentry's ingest endpoint, on loopback. Replace `answer` to make it misbehave. */
export async function startReceiver() {
  const receiver = {
    envelopes: [],
    answer: (response) => response.end('{}'),
    itemsOf: (type) =>
      receiver.envelopes.flatMap(({ items }) =>
        items.filter((item) => item.type === type).map(({ body }) => body),
      ),
    get events() {
      return receiver.itemsOf('event');
    },
    close() {
      server.closeAllConnections();
      server.close();
    },
  };
  const server = http.createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    const text = String(request.headers['content-encoding'] === 'gzip' ? gunzipSync(body) : body);
    receiver.envelopes.push({ ...parseEnvelope(text), url: request.url, headers: request.headers });
    receiver.answer(response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  return Object.assign(receiver, {
    server,
    url: `http://127.0.0.1:${port}`,
    dsn: `http://public@127.0.0.1:${port}/1`,
  });
}
