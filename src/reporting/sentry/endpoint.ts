import { type Client, getEnvelopeEndpointWithUrlEncodedAuth } from '@sentry/core';

export function tunnelOf(client: Client): string | undefined {
  const { tunnel } = client.getOptions();
  return typeof tunnel === 'string' ? tunnel : undefined;
}

/** The URL that the client sends its envelopes to. */
export function endpointOf(client: Client): string | undefined {
  const dsn = client.getDsn();
  return dsn && getEnvelopeEndpointWithUrlEncodedAuth(dsn, tunnelOf(client), client.getSdkMetadata()?.sdk);
}
