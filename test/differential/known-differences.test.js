// What docs/safety.md lists as different. When one of these goes away, its row there goes too.
import { expect, test } from 'vitest';
import { compare } from './compare.js';

test('what a program can tell, without and with the integration', async () => {
  const { plain, watched } = await compare(
    {
      'app.mjs': `
        import EventEmitter from 'node:events';
        import fs, { existsSync } from 'node:fs';
        import { Worker } from 'node:worker_threads';
        import { note, ready, start } from 'subject';
        const [{ parse }, original, { emit }] = [JSON, fs.existsSync, EventEmitter.prototype];
        fs.existsSync = () => 'mocked';
        start({}, { defaultIntegrations: false });
        fs.existsSync = original;
        const facts = { mockInEsModules: existsSync('.') === 'mocked' };
        await ready();
        const framesIn = (depth) => {
          const nest = (left) => (left === 0 ? new Error() : [nest(left - 1)][0]);
          return JSON.parse('1', () => nest(depth)).stack.split('\\n').slice(1);
        };
        facts.wrapperLines = framesIn(0).filter((line) => line.includes('node:sentry-blocking-detection')).length;
        facts.framesOfDeepError = framesIn(60).length;
        facts.isSameFunction = JSON.parse === parse;
        facts.looksNative = String(JSON.parse).includes('[native code]');
        facts.isOwnConstructor = Buffer.concat.prototype.constructor === Buffer.concat;
        facts.laterEmitSeesProcess = false;
        EventEmitter.prototype.emit = () => (facts.laterEmitSeesProcess = true);
        process.emit('job');
        EventEmitter.prototype.emit = emit;
        facts.exitListeners = process.listenerCount('exit');
        facts.firstThreadId = new Worker('', { eval: true }).threadId;
        note(facts);`,
    },
    { args: ['app.mjs'] },
  );
  const [[without], [withIt]] = [plain.notes, watched.notes];
  expect(Object.fromEntries(Object.keys(without).map((key) => [key, [without[key], withIt[key]]]))).toEqual({
    mockInEsModules: [false, true],
    wrapperLines: [0, 1],
    framesOfDeepError: [10, 11],
    isSameFunction: [true, false],
    looksNative: [true, false],
    isOwnConstructor: [true, false],
    laterEmitSeesProcess: [true, false],
    exitListeners: [without.exitListeners, without.exitListeners + 1],
    firstThreadId: [without.firstThreadId, without.firstThreadId + 1],
  });
});

test("Sentry.close() makes the heap profiler forget its objects' ids", async () => {
  const { plain, watched } = await compare(`
    const { note, start, untilReported } = require('subject');
    const Sentry = start();
    const session = new (require('inspector/promises').Session)();
    untilReported(function stall() { require('harness').spin(300); }).then(async () => {
      session.connect();
      const { objectId } = (await session.post('Runtime.evaluate', { expression: 'globalThis' })).result;
      const idOf = async () => (await session.post('HeapProfiler.getHeapObjectId', { objectId })).heapSnapshotObjectId;
      const keepAlive = setInterval(() => {}, 1000);
      await session.post('HeapProfiler.takeHeapSnapshot');
      const id = await idOf();
      await Sentry.close();
      note((await idOf()) === id);
      clearInterval(keepAlive);
    });`);
  expect([plain.notes, watched.notes]).toEqual([[true], [false]]);
});
