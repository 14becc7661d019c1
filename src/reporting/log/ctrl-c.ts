// Lets log mode print its summary on Ctrl-C. A SIGINT listener would swallow the signal whenever the event loop
// does not turn again. So a thread waits for it instead, in a `vm` script with `breakOnSigint`, gives the main
// thread a moment, and raises it again.
import { Worker } from 'node:worker_threads';
import { guard } from '../../util/guard';
import { now } from '../../util/runtime';

const STATE = { starting: 0, waiting: 1, leaving: 2, left: 3, interrupted: 4 };
// After Ctrl-C, the event loop has this long to turn and print the table.
const GRACE_MS = 200;
const LEAVE_WAIT_MS = 1000;
// This is STATUS_CONTROL_C_EXIT, as the signed number that Node takes.
const WINDOWS_CTRL_C_CODE = 0xc000013a | 0;

const THREAD = `
  const { parentPort, workerData: { state, STATE } } = require('node:worker_threads');
  globalThis.wait = () => {
    // The only sign that the signal is now caught: the thread is 'online' before that.
    parentPort.postMessage('listening');
    Atomics.wait(state, 0, STATE.waiting);
  };
  if (Atomics.compareExchange(state, 0, STATE.starting, STATE.waiting) === STATE.starting) {
    try {
      require('node:vm').runInThisContext('wait()', { breakOnSigint: true });
      Atomics.store(state, 0, STATE.left);
    } catch {
      Atomics.store(state, 0, STATE.interrupted);
      parentPort.postMessage('interrupted');
      Atomics.wait(state, 0, STATE.interrupted, ${GRACE_MS});
      process.kill(process.pid, 'SIGINT');
    }
  }`;

/** Windows has no signal to raise: there, `kill` ends a process with code 1. Neither way runs `exit` listeners. */
function endAsByCtrlC(): void {
  if (process.platform !== 'win32') process.kill(process.pid, 'SIGINT');
  else (process as unknown as { reallyExit(code: number): void }).reallyExit(WINDOWS_CTRL_C_CODE);
}

/** Calls `sumUp` before Ctrl-C ends the process, if the loop is free by then and the app has no listener. */
export function beforeCtrlC(sumUp: () => void): void {
  if (process.listenerCount('SIGINT') > 0 || process.versions.bun || process.versions.deno) return;
  const state = new Int32Array(new SharedArrayBuffer(4));
  const finish = guard((): void => {
    if (Atomics.load(state, 0) !== STATE.interrupted) return;
    sumUp();
    endAsByCtrlC();
  });
  /** The script's end resets the signal's handler, so that has to happen before Node installs the app's. */
  const leave = guard((event: unknown): void => {
    if (event !== 'SIGINT') return;
    process.off('newListener', leave);
    if (Atomics.compareExchange(state, 0, STATE.starting, STATE.left) !== STATE.waiting) return;
    Atomics.compareExchange(state, 0, STATE.waiting, STATE.leaving);
    Atomics.notify(state, 0);
    for (
      const deadline = now() + LEAVE_WAIT_MS;
      Atomics.load(state, 0) === STATE.leaving && now() < deadline;
    );
  });
  try {
    const env = { ...process.env, NODE_OPTIONS: '' };
    const worker = new Worker(THREAD, { eval: true, workerData: { state, STATE }, execArgv: [], env });
    worker
      .on('message', finish)
      .on('error', () => undefined)
      .unref();
  } catch {
    // No thread can start here. Ctrl-C works as ever, without a summary.
    return;
  }
  (process as NodeJS.EventEmitter).prependListener('newListener', leave).on('exit', finish);
}
