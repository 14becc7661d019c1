import type Inspector from 'node:inspector';

/**
 * Asks without `Debugger.enable`, which would stall the app. The request is invalid on purpose: V8 first
 * checks whether it is paused, and the error says which check failed. Same-thread sessions answer at once.
 */
export function isPausedInDebugger(inspector: typeof Inspector): boolean {
  const session = new inspector.Session();
  let isPaused = false;
  session.connect();
  try {
    session.post('Debugger.evaluateOnCallFrame', { callFrameId: '', expression: '' }, (error) => {
      isPaused = error?.message.includes('Invalid call frame id') ?? false;
    });
  } finally {
    session.disconnect();
  }
  return isPaused;
}
