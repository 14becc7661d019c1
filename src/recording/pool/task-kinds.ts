// Names the kinds of work that fill the pool, also where no line can be named. A quick task in a full pool ends just
// after the task whose thread it took. So the task that ends a quiet spell has had a thread for all of that spell, and
// the spell is counted towards its kind. That holds for streams too, and for tasks that were submitted unseen.
import { SLOW_TASK_MS } from '../../harm';
import { classNameOf, ownValue } from '../probe/built-ins';
import { LOOKUP_CLASSES } from './lookups';

const LEAST_SHARE = 0.25;
const KINDS_BY_CLASS = new Map([
  ['Zlib', 'zlib'],
  ['BrotliEncoder', 'Brotli'],
  ['BrotliDecoder', 'Brotli'],
  ['ZstdCompress', 'Zstd'],
  ['ZstdDecompress', 'Zstd'],
  ['FSReqCallback', 'fs'],
  ['FSReqPromise', 'fs'],
  ['FileHandleCloseReq', 'fs'],
]);

/** Undefined for a callback whose async resource is no pool task. */
export function kindOfTask(resource: object): string | undefined {
  const name = classNameOf(resource) ?? '';
  // An addon's task has a plain object as its resource. So does a tick, which keeps its callback there.
  if (name === 'Object') return ownValue(resource, 'callback') ? undefined : 'addon';
  // Node's crypto tasks have names such as `PBKDF2Job`. A class of the app's lacks the field.
  if (name.endsWith('Job') && ownValue(resource, 'ondone')) return name.slice(0, -'Job'.length);
  return LOOKUP_CLASSES.has(name) ? 'DNS' : KINDS_BY_CLASS.get(name);
}

export class TaskKinds {
  readonly #msByKind = new Map<string, number>();
  #totalMs = 0;
  /** Undefined until a file task has been seen from its start to its end. */
  #timedFilesMs: number | undefined;

  constructor(private lastEndedAt: number) {}

  /** The kinds that have had a good part of the full pool's time, those with most first. */
  get dominant(): string[] {
    const leastMs = Math.max(SLOW_TASK_MS, this.#totalMs * LEAST_SHARE);
    // Behind work that cannot be seen, it is mostly a quick file task that ends a quiet spell. So where some were
    // timed, they must add up to one thread for all of the time.
    const areFilesQuick = (this.#timedFilesMs ?? Infinity) < this.#totalMs;
    const kinds = [...this.#msByKind].filter(
      ([kind, heldMs]) => heldMs >= leastMs && !(kind === 'fs' && areFilesQuick),
    );
    return kinds.sort((a, b) => b[1] - a[1]).map(([kind]) => kind);
  }

  noteTimedFile(runMs: number): void {
    this.#timedFilesMs = (this.#timedFilesMs ?? 0) + runMs;
  }

  /**
   * `fullSince` is undefined while nothing is known to wait for a thread. `kind` is undefined for a trivial task,
   * which ends a quiet spell only behind work that cannot be seen, such as a worker thread's.
   */
  noteEnd(kind: string | undefined, at: number, fullSince: number | undefined): void {
    const quietMs = at - Math.max(this.lastEndedAt, fullSince ?? at);
    this.lastEndedAt = at;
    this.#totalMs += quietMs;
    if (kind) this.#msByKind.set(kind, (this.#msByKind.get(kind) ?? 0) + quietMs);
  }
}
