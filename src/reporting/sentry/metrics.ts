import * as core from '@sentry/core';
import type { Detection } from '../../detection';
import { isCheap } from '../../harm';
import { runDetached, setTimeout } from '../../util/runtime';

type Count = (name: string, value: number, options: object) => void;

interface Total {
  readonly attributes: Record<string, string>;
  totalMs: number;
  requestsDelayed: number;
}

const SEND_AFTER_MS = 10_000;
const MAX_SITES = 1000;

/** Sends each site's time blocked and requests delayed. They are added up first, since a site can block in every request. */
export class Metrics {
  readonly #totals = new Map<string, Total>();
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

  add({ kind, callSite, api, id, totalMs, durationMs, requestsDelayed }: Detection): void {
    const site = callSite ? `${callSite.file}:${callSite.line}` : (api ?? 'unattributed');
    const key = `${id} ${kind} ${site}`;
    const total = this.#totals.get(key) ?? {
      attributes: { 'blocking.kind': kind, 'blocking.site': site, 'blocking.id': id },
      totalMs: 0,
      requestsDelayed: 0,
    };
    total.totalMs += totalMs;
    // A cheap call holds up no request for long enough to count.
    if (!isCheap(durationMs)) total.requestsDelayed += requestsDelayed;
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
      for (const { attributes, totalMs, requestsDelayed } of totals) {
        this.count('event_loop.blocked_time', totalMs, { unit: 'millisecond', attributes, scope });
        if (requestsDelayed > 0)
          this.count('event_loop.delayed_requests', requestsDelayed, { attributes, scope });
      }
    });
  }
}
