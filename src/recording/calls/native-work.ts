// Wraps native functions that can run long, so that a probe can land as they return. They are evidence for a
// stall, not calls: a quick one costs a few nanoseconds more and is never reported.
import childProcess from 'node:child_process';
import crypto from 'node:crypto';
import v8 from 'node:v8';
import { MessagePort } from 'node:worker_threads';
import type { SlotSet } from '../../util/patch';
import { compileWrapper } from '../../util/wrapper';
import type { ProbeGate } from '../watchdog/probe-gate';

type Row = [prefix: string, target: object | undefined, methods: string];

// The faster `JSON.stringify` that came with V8 13.8 no longer checks for interrupts.
const FIRST_NODE_WITH_FAST_STRINGIFY = 25;
const FORMATTERS =
  'DateTimeFormat NumberFormat Collator RelativeTimeFormat PluralRules ListFormat DisplayNames';

function cryptoClass(name: string, methods: string): Row {
  return [
    `crypto.${name}.`,
    (Reflect.get(crypto, name) as { prototype?: object } | undefined)?.prototype,
    methods,
  ];
}

function rows(): Row[] {
  const hasFastStringify = parseInt(process.versions.node) >= FIRST_NODE_WITH_FAST_STRINGIFY;
  return [
    ['JSON.', JSON, hasFastStringify ? 'parse stringify' : 'parse'],
    ['', globalThis, 'structuredClone'],
    ['v8.', v8, 'serialize deserialize writeHeapSnapshot getHeapSnapshot'],
    ['Buffer.', Buffer, 'concat'],
    ['Buffer.', Buffer.prototype as object, 'toString'],
    ['child_process.', childProcess.ChildProcess.prototype, 'spawn'],
    ['MessagePort.', MessagePort.prototype, 'postMessage'],
    ['Date.', Date.prototype, 'toLocaleString toLocaleDateString toLocaleTimeString'],
    ['Number.', Number.prototype, 'toLocaleString'],
    ['Intl.', globalThis.Intl, FORMATTERS],
    [
      'crypto.',
      crypto,
      'createDiffieHellman diffieHellman createPrivateKey hash sign verify privateDecrypt privateEncrypt',
    ],
    ...['Hash', 'Hmac', 'Cipheriv', 'Decipheriv'].map((name) => cryptoClass(name, 'update')),
    ...['DiffieHellman', 'DiffieHellmanGroup'].map((name) => cryptoClass(name, 'generateKeys computeSecret')),
    cryptoClass('Sign', 'update sign'),
    cryptoClass('Verify', 'update verify'),
  ];
}

export function wrapNativeWork(slots: SlotSet, probeGate: ProbeGate): void {
  const wrap = compileWrapper({ after: () => probeGate.runWaitingProbe() });
  for (const [prefix, target, methods] of rows()) {
    for (const method of target ? methods.split(' ') : []) {
      slots.install(target as object, method, (original) => wrap(original, { name: prefix + method }));
      // So that `formatter.constructor === Intl.DateTimeFormat` stays true.
      const wrapper =
        target === globalThis.Intl && (Reflect.get(Intl, method) as { prototype: object } & (() => void));
      if (wrapper) slots.install(wrapper.prototype, 'constructor', () => wrapper);
    }
  }
}
