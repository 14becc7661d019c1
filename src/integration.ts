import type { Client } from '@sentry/core';
import { resolveOptions } from './options';
import { INTEGRATION_NAME } from './recording/probe/sentry-reader';
import { attach, print } from './reporting/sentry/attach';
import type { BlockingDetectionOptions, Settings } from './settings';
import { describeError } from './util/text';

/** The Sentry integration. It checks the options at once, and `attach` subscribes the client when the SDK is ready. */
export class BlockingDetectionIntegration {
  readonly name: string = INTEGRATION_NAME;
  readonly #settings: Settings;

  /** @throws TypeError for a wrong or unknown option. */
  constructor(options?: BlockingDetectionOptions) {
    this.#settings = resolveOptions(options);
  }

  /**
   * Called by the SDK. The client is left untyped so that the class fits every version's `Integration`.
   * It is a field so that it survives being spread into another object.
   */
  readonly afterAllSetup = (client: unknown): void => {
    try {
      attach(client as Client, this.#settings);
    } catch (error) {
      print('warn', `Could not start, so nothing will be detected: ${describeError(error)}`);
    }
  };
}

/** Reports each call site that blocks the event loop as one Sentry issue. */
export function blockingDetectionIntegration(
  options?: BlockingDetectionOptions,
): BlockingDetectionIntegration {
  return new BlockingDetectionIntegration(options);
}
