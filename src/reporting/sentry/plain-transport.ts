// Sends a hang from the watchdog thread when the SDK exists only inside the app's bundle.
import type { IncomingMessage } from 'node:http';
import type { Envelope } from '@sentry/core';
import { now } from '../../util/runtime';
import type { TransportOptions } from './hang-delivery';

export type Send = (envelope: Envelope) => PromiseLike<{ statusCode?: number | undefined }>;

const REQUEST_TIMEOUT_MS = 10_000;
const DEFAULT_RETRY_AFTER_S = 60;

/** As the SDK decides it: an empty `proxy` falls back on the environment, and `no_proxy` lists endings. */
function needsProxy({ protocol, host, hostname }: URL, proxy: TransportOptions['proxy']): boolean {
  const { https_proxy: forHttps, http_proxy: forHttp, no_proxy: exempt } = process.env;
  if (proxy === false || exempt?.split(',').some((end) => host.endsWith(end) || hostname.endsWith(end)))
    return false;
  return Boolean(proxy || (protocol === 'https:' && forHttps) || forHttp);
}

/** Gives the number of seconds for which Sentry's answer forbids sending errors. */
function limitSecondsOf({ statusCode, headers }: IncomingMessage): number {
  const limits = String(headers['x-sentry-rate-limits'] ?? '')
    .split(',')
    .filter(Boolean);
  if (limits.length === 0)
    return statusCode === 429 ? Number(headers['retry-after']) || DEFAULT_RETRY_AFTER_S : 0;
  const seconds = limits.map((limit) => {
    const [duration, categories] = limit.trim().split(':');
    return !categories || categories.split(';').includes('error')
      ? Number(duration) || DEFAULT_RETRY_AFTER_S
      : 0;
  });
  return Math.max(...seconds);
}

/** Gives undefined where a proxy is set, since this transport cannot use one and must not go around it. */
export function plainTransport({ url, headers, proxy, caCerts }: TransportOptions): Send | undefined {
  if (needsProxy(new URL(url), proxy)) return undefined;
  const { request } = url.startsWith('https:')
    ? process.getBuiltinModule('node:https')
    : process.getBuiltinModule('node:http');
  let limitedUntil = 0;
  return ([header, items]) =>
    new Promise((resolve, reject) => {
      if (now() < limitedUntil) return resolve({});
      const options = {
        method: 'POST',
        headers,
        ca: caCerts,
        signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
      };
      request(url, options, (response) => {
        limitedUntil = now() + limitSecondsOf(response) * 1000;
        resolve({ statusCode: response.resume().statusCode });
      })
        .on('error', reject)
        .end([header, ...items.flat()].map((part) => JSON.stringify(part)).join('\n'));
    });
}
