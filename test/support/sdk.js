// The real SDK in the test's own process, with msw as its ingest endpoint.
import { setMaxListeners } from 'node:events';
import { gunzipSync } from 'node:zlib';
import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import * as Sentry from 'sentry-blocking-detection/node';
import { afterAll, afterEach, beforeAll } from 'vitest';
import { parseEnvelope } from '../../sample-app/demo/receiver.js';
import { blocking, ROOT } from './app.js';

export const INGEST = 'http://127.0.0.1:9';
export const DSN = 'http://public@127.0.0.1:9/1';

export function useSdk() {
  // Each `init` of the SDK leaves its process listeners behind.
  setMaxListeners(0);
  process.setMaxListeners(0);
  const envelopes = [];
  const server = setupServer(
    http.post(`${INGEST}/*`, async ({ request }) => {
      const body = Buffer.from(await request.arrayBuffer());
      const text = String(body[0] === 0x1f ? gunzipSync(body) : body);
      envelopes.push({ ...parseEnvelope(text), url: request.url });
      return HttpResponse.json({});
    }),
  );
  beforeAll(() => server.listen({ onUnhandledRequest: 'bypass' }));
  afterAll(() => server.close());
  afterEach(async () => {
    await Sentry.close();
    envelopes.length = 0;
  });

  const items = async (type) => {
    await Sentry.flush();
    return envelopes.flatMap((envelope) =>
      envelope.items.filter((item) => item.type === type).map(({ body }) => body),
    );
  };
  return {
    envelopes,
    items,
    events: async () => blocking(await items('event')),
    init: (options, sentryOptions) =>
      Sentry.init({
        dsn: DSN,
        integrations: [
          Sentry.blockingDetectionIntegration({
            appRoot: ROOT,
            stallThresholdMs: false,
            ...options,
            allow: { startup: false, ...options?.allow },
          }),
        ],
        ...sentryOptions,
      }),
  };
}
