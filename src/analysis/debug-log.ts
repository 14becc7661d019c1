import { isRuntimeFile } from '../stack/code-owner';
import { type Frame, positionKey } from '../stack/frame';
import { describeError, plainText } from '../util/text';

// Each message is remembered so that it is logged once. After this many, no more are logged.
const MAX_MESSAGES = 1000;

/** The debug log, which prints each distinct message once. */
export class DebugLog {
  readonly #said = new Set<string>();
  #unprinted: string[] = [];

  constructor(private readonly log: ((message: string) => void) | undefined) {}

  get isOn(): boolean {
    return this.log !== undefined;
  }

  readonly say = (message: string): void => {
    this.#note(message);
    this.print();
  };

  /** Notes why something was not reported. The line is printed at the next `print`, outside the app's call. */
  skipped(place: readonly Frame[] | string, reason: string): void {
    if (!this.log) return;
    const frame = typeof place === 'string' ? undefined : place.find(({ file }) => !isRuntimeFile(file));
    const where = typeof place === 'string' ? place : frame ? positionKey(frame) : 'no call site';
    this.#note(`Not reported at ${where}: ${reason}.`);
  }

  /** Notes an error of the package's own. The line is printed at the next `print`. */
  failed(what: string, error: unknown): void {
    if (this.log) this.#note(`${what} failed: ${describeError(error)}`);
  }

  print(): void {
    if (this.#unprinted.length === 0) return;
    const messages = this.#unprinted;
    this.#unprinted = [];
    try {
      for (const message of messages) this.log?.(plainText(message, 1000));
    } catch {
      // A broken console is no reason to fail the app.
    }
  }

  #note(message: string): void {
    if (!this.log || this.#said.has(message) || this.#said.size > MAX_MESSAGES) return;
    this.#said.add(message);
    const isLast = this.#said.size > MAX_MESSAGES;
    this.#unprinted.push(isLast ? `Logged ${MAX_MESSAGES} messages; logging no more.` : message);
  }
}
