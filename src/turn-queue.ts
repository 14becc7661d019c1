import { isLong, type Turn } from './recording/turn';
import { now, runDetached, setTimeout } from './util/runtime';

/** The turns that wait for the analysis. Those that may turn out to be boot are put aside until that is known. */
export class TurnQueue {
  #waiting: Turn[] = [];
  #aside: { turn: Turn; until: number }[] = [];
  #timer: NodeJS.Timeout | undefined;
  #timerDueAt = Infinity;
  /** A turn that began before this time is analysed with what is known, and is not put aside. */
  #wantedUntil = 0;

  /** `onWork` is called whenever there is a turn to take. */
  constructor(
    private readonly limit: number,
    private readonly onWork: () => void,
  ) {}

  get oldestAt(): number {
    return this.#waiting.reduce((oldest, { startedAt }) => Math.min(oldest, startedAt), Infinity);
  }

  /** False when there is no room. Half of it is kept for long callbacks and the pool. */
  add(turn: Turn): boolean {
    const room = turn.callbacks.some(isLong) || turn.pool ? 2 * this.limit : this.limit;
    if (this.#waiting.length + this.#aside.length >= room) return false;
    this.#waiting.push(turn);
    this.onWork();
    return true;
  }

  take(): Turn | undefined {
    return this.#waiting.shift();
  }

  /** Keeps the turn until `until`. False if the turn has to be analysed now. */
  putAside(turn: Turn, until: number): boolean {
    if (until <= now() || turn.startedAt <= this.#wantedUntil) return false;
    this.#aside.push({ turn, until });
    this.#wakeAt(until);
    return true;
  }

  /** Brings back every turn that was put aside. Called when boot is over, at a flush and at the end of a script. */
  release(): void {
    this.#wantedUntil = now();
    this.#bringBack(Infinity);
  }

  clear(): void {
    this.#waiting = [];
    this.#aside = [];
    this.#timer?.close();
  }

  #bringBack(dueBy: number): void {
    const due = this.#aside.filter(({ until }) => until <= dueBy);
    this.#aside = this.#aside.filter(({ until }) => until > dueBy);
    this.#waiting = [...due.map(({ turn }) => turn), ...this.#waiting];
    this.#timer?.close();
    this.#timerDueAt = Infinity;
    this.#wakeAt(Math.min(...this.#aside.map(({ until }) => until)));
    if (due.length > 0) this.onWork();
  }

  #wakeAt(at: number): void {
    if (at >= this.#timerDueAt) return;
    this.#timer?.close();
    this.#timerDueAt = at;
    const delayMs = Math.min(2 ** 31 - 1, Math.ceil(at - now()));
    this.#timer = runDetached(() => setTimeout(() => this.#bringBack(now()), delayMs).unref());
  }
}
