// V8 cannot interrupt these, so a waiting probe would land in whatever runs next. Their wrappers give it a
// place to land while the caller is still on the stack. They are evidence for a stall, not calls.
import v8 from 'node:v8';
import { type AnyFunction, SlotSet } from '../../util/patch';
import { FLAG } from '../watchdog/shared-state';

export interface Landing {
  api: string;
  wrapper: AnyFunction;
}

const { apply } = Reflect;
const slots = new SlotSet();
// The faster `JSON.stringify` that came with V8 13.8 no longer checks for interrupts.
const FIRST_NODE_WITH_FAST_STRINGIFY = 25;

export const landing = {
  /** The wrapper that is taking a probe. */
  current: undefined as Landing | undefined,
  land: undefined as (() => void) | undefined,
};

function wrap(target: object, method: string, api: string, flags: Int32Array): void {
  slots.install(target, method, (original) => {
    // A method, like the built-ins: no `prototype`, no `new`.
    const { wrapper } = {
      wrapper(this: unknown, ...args: unknown[]): unknown {
        try {
          return apply(original, this, args);
        } finally {
          if (flags[FLAG.probePending] !== 0 && landing.current === undefined) {
            landing.current = place;
            try {
              landing.land?.();
            } catch {
              // Too little stack is left; the call's own result stands.
            }
            landing.current = undefined;
          }
        }
      },
    };
    const place: Landing = { api, wrapper };
    return wrapper;
  });
}

export function installLandings(flags: Int32Array): void {
  wrap(JSON, 'parse', 'JSON.parse', flags);
  wrap(globalThis, 'structuredClone', 'structuredClone', flags);
  wrap(v8, 'serialize', 'v8.serialize', flags);
  wrap(v8, 'deserialize', 'v8.deserialize', flags);
  if (parseInt(process.versions.node) >= FIRST_NODE_WITH_FAST_STRINGIFY)
    wrap(JSON, 'stringify', 'JSON.stringify', flags);
}

export function removeLandings(): void {
  slots.removeAll();
}
