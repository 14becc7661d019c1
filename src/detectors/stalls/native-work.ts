// Wraps native functions that can run long, so that a probe can land as they return. They are evidence for a
// stall, not calls: a quick one costs almost nothing and is never reported.
import v8 from 'node:v8';
import type { SlotSet } from '../../util/patch';
import { compileWrapper } from '../../util/wrapper';
import type { Landing } from '../landing';

// The faster `JSON.stringify` that came with V8 13.8 no longer checks for interrupts.
const FIRST_NODE_WITH_FAST_STRINGIFY = 25;

export function wrapNativeWork(slots: SlotSet, landing: Landing): void {
  const wrap = compileWrapper({ after: () => landing.offer() });
  const add = (target: object, method: string, name: string): void =>
    slots.install(target, method, (original) => wrap(original, { name }));
  add(JSON, 'parse', 'JSON.parse');
  add(globalThis, 'structuredClone', 'structuredClone');
  add(v8, 'serialize', 'v8.serialize');
  add(v8, 'deserialize', 'v8.deserialize');
  if (parseInt(process.versions.node) >= FIRST_NODE_WITH_FAST_STRINGIFY)
    add(JSON, 'stringify', 'JSON.stringify');
}
