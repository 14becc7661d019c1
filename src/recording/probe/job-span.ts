// Tells the root span of a job from that of an HTTP request or an outgoing call. Probes run this, so it reads the
// span's own fields. Each has one name in the SDK's spans and another in OpenTelemetry's.
import { ownValue } from './built-ins';

// An op is one of these if it is equal, or goes on with a dot, as `db.query` does.
const OTHER_OPS = ['http', 'db', 'cache', 'file', 'gen_ai', 'queue.publish', 'queue.send'];
// OpenTelemetry's instrumentations set no op, but one of these attributes or a kind.
const OTHER_ATTRIBUTES = ['http.method', 'http.request.method', 'db.system', 'db.system.name'];
const OTEL_KIND = { client: 2, producer: 3 };

function isOpUnder(op: string, category: string): boolean {
  for (let index = 0; index < category.length; index++) if (op[index] !== category[index]) return false;
  return op.length === category.length || op[category.length] === '.';
}

function isRequestOrCall(span: object): boolean {
  const attributes = ownValue(span, '_attributes') ?? ownValue(span, 'attributes');
  const op = ownValue(attributes, 'sentry.op');
  for (let index = 0; typeof op === 'string' && index < OTHER_OPS.length; index++)
    if (isOpUnder(op, OTHER_OPS[index] as string)) return true;
  for (let index = 0; index < OTHER_ATTRIBUTES.length; index++)
    if (ownValue(attributes, OTHER_ATTRIBUTES[index] as string) !== undefined) return true;
  const kind = ownValue(attributes, 'sentry.kind') ?? ownValue(span, 'kind');
  return kind === 'client' || kind === 'producer' || kind === OTEL_KIND.client || kind === OTEL_KIND.producer;
}

function isJobSpan(root: object): boolean {
  // A span that records nothing has no name, and could be anything.
  if (!ownValue(root, '_name') && !ownValue(root, 'name')) return false;
  // A timer or a socket keeps the span that it was made in, long after that has ended.
  if (ownValue(root, '_endTime') || ownValue(root, '_ended')) return false;
  return !isRequestOrCall(root);
}

/** The span's root, if that is a running job's. */
export function jobSpanOf<Span extends object>(span: Span | undefined): Span | undefined {
  const root = (ownValue(span, '_sentryRootSpan') as Span | undefined) ?? span;
  return root && isJobSpan(root) ? root : undefined;
}
