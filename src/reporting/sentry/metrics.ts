import * as core from '@sentry/core';
import type { Detection } from '../../detection';
import { runDetached, setTimeout } from '../../util/runtime';

type Count = (name: string, value: number, options: object) => void;

const METRIC = 'event_loop.blocked_time';
const SEND_AFTER_MS = 10_000;
const MAX_SITES = 1000;

/** Sends the time blocked, by kind and call site. It is added up first, since a hot site blocks in every request. */
export class Metrics {
  readonly #totals = new Map<string, { attributes: Record<string, string>; totalMs: number }>();
  #timer: NodeJS.Timeout | undefined;

  private constructor(
    private readonly client: core.Client,
    private readonly count: Count,
  ) {}

  /** Undefined on an SDK that has no metrics. */
  static for(client: core.Client): Metrics | undefined {
    const count = (Reflect.get(core, 'metrics') as { count?: Count } | undefined)?.count;
    return count && new Metrics(client, count);
  }

  add({ kind, callSite, api, totalMs }: Detection): void {
    const site = callSite ? `${callSite.file}:${callSite.line}` : (api ?? 'unattributed');
    const key = `${kind} ${site}`;
    const total = this.#totals.get(key) ?? {
      attributes: { 'blocking.kind': kind, 'blocking.site': site },
      totalMs: 0,
    };
    total.totalMs += totalMs;
    if (this.#totals.set(key, total).size >= MAX_SITES) this.send();
    else this.#timer ??= runDetached(() => setTimeout(() => this.send(), SEND_AFTER_MS).unref());
  }

  send(): void {
    this.#timer?.close();
    this.#timer = undefined;
    const totals = [...this.#totals.values()];
    this.#totals.clear();
    // Outside any request, whose user and attributes the SDK would add.
    runDetached(() => {
      const scope = new core.Scope();
      scope.setClient(this.client);
      for (const { attributes, totalMs } of totals)
        this.count(METRIC, totalMs, { unit: 'millisecond', attributes, scope });
    });
  }
}
