interface OpenTelemetryContext {
  setValue(key: symbol, value: unknown): OpenTelemetryContext;
}

interface ContextManager {
  active(): OpenTelemetryContext;
  with<Result>(context: OpenTelemetryContext, run: () => Result): Result;
}

// Every copy of OpenTelemetry's API finds the context and this flag under these keys, so none has to be imported.
const API = Symbol.for('opentelemetry.js.api.1');
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

/** Keeps OpenTelemetry's instrumentation of `fs`, where an app has it, from making spans of what `run` starts. */
export function runUntraced<Result>(run: () => Result): Result {
  const manager = (Reflect.get(globalThis, API) as { context?: ContextManager } | undefined)?.context;
  return manager ? manager.with(manager.active().setValue(SUPPRESS_TRACING, true), run) : run();
}
