import { now, runDetached, setImmediate } from '../../util/runtime';
import type { QueuedRequests } from '../turn';

// A block in the poll phase is followed by one turn's end, and then by the turn that reads what was waiting.
const TURNS_TO_READ = 2;
// Node accepts one connection a turn, and reads its request in the next.
const TURNS_TO_CONNECT = 3;
const MAX_TURNS = 200;

/** Counts the requests that were waiting on their sockets while one turn held the loop. */
export class QueueCount {
  readonly #counter: { count: number; readUntil: number | undefined } = { count: 0, readUntil: undefined };
  #turn = 0;
  #lastTurn = TURNS_TO_CONNECT;
  /** Connections that were answered after the block. Their next request was sent later still. */
  readonly #answered = new Set<unknown>();

  constructor(private readonly onDone: () => void) {
    runDetached(() => setImmediate(this.#onTurn));
  }

  get isInFirstTurn(): boolean {
    return this.#turn === 0;
  }

  /** Gives a count of the requests that are read from now on. */
  fromNow(): QueuedRequests {
    return { counter: this.#counter, countedBefore: this.#counter.count };
  }

  noteRequest(isOnNewConnection: boolean, socket?: object): void {
    if (this.#answered.has(socket)) return;
    if (isOnNewConnection || this.#turn < TURNS_TO_READ) this.#counter.count++;
    if (isOnNewConnection) this.#lastTurn = this.#turn + TURNS_TO_CONNECT;
  }

  noteAnswer(socket: object): void {
    if (this.#turn < TURNS_TO_READ) this.#answered.add(socket);
  }

  readonly #onTurn = (): void => {
    if (++this.#turn < Math.min(this.#lastTurn, MAX_TURNS)) return void setImmediate(this.#onTurn);
    this.#answered.clear();
    this.#counter.readUntil = now();
    this.onDone();
  };
}
