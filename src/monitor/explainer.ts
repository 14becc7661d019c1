import { type Frame, positionKey } from '../stack/frame';
import { isRuntimeFile } from '../stack/frame-filter';
import { describeError, plainText } from '../util/text';
import { runAsOwnStep } from './suppression';

const MAX_MESSAGES = 1000;

/** The debug log. It says each thing once. */
export class Explainer {
  readonly #said = new Set<string>();

  constructor(private readonly log: ((message: string) => void) | undefined) {}

  say = (message: string): void => {
    if (!this.log || this.#said.has(message) || this.#said.size > MAX_MESSAGES) return;
    this.#said.add(message);
    const text =
      this.#said.size > MAX_MESSAGES ? `Logged ${MAX_MESSAGES} messages; logging no more.` : message;
    try {
      runAsOwnStep(() => this.log?.(plainText(text, 1000)));
    } catch {
      // A broken console is no reason to fail the app's call.
    }
  };

  skipped(place: readonly Frame[] | string, reason: string): void {
    if (!this.log) return;
    const frame = typeof place === 'string' ? undefined : place.find(({ file }) => !isRuntimeFile(file));
    const where = typeof place === 'string' ? place : frame ? positionKey(frame) : 'Node itself';
    this.say(`Not reported at ${where}: ${reason}.`);
  }

  failed(what: string, error: unknown): void {
    this.say(`${what} failed: ${describeError(error)}`);
  }
}
