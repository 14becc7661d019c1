import type { Event, EventHint } from '@sentry/core';

const INTENDED = Symbol.for('sentry-blocking-detection.intended');
type OwnHint = EventHint & { [INTENDED]?: Pick<Event, 'fingerprint' | 'level'> };

/** The hint that `captureException` would give, since hooks that were written for errors read it. */
export function hintFor(event: Event, stack: string, profile: string | undefined): EventHint {
  const { type = 'Error', value = '' } = event.exception?.values?.[0] ?? {};
  const errorOf = (name: string, message: string): Error => {
    const error = new Error(message);
    error.stack = `${name}: ${message}\n${stack}`;
    return Object.defineProperty(error, 'name', { value: name, writable: true, configurable: true });
  };
  const hint: OwnHint = {
    originalException: errorOf(type, value),
    syntheticException: errorOf('Error', 'Sentry syntheticException'),
    [INTENDED]: { fingerprint: event.fingerprint?.slice(), level: event.level },
  };
  if (profile)
    hint.attachments = [{ filename: 'stall.cpuprofile', contentType: 'application/json', data: profile }];
  return hint;
}

/** Undefined for an event of the app's. A scope appends its own fingerprint to an event's, and overrides its level. */
export function intendedFields(hint: OwnHint | undefined): OwnHint[typeof INTENDED] {
  return hint?.[INTENDED];
}
