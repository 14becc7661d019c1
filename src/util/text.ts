// eslint-disable-next-line no-control-regex -- these are the characters to find
const UNPRINTABLE = /[\u0000-\u001f\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g;

/** Names come from user code, so line breaks and terminal escapes in them are spelled out. */
export function plainText(text: string, maxLength = 200): string {
  const plain = text.replace(UNPRINTABLE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return plain.length > maxLength ? `${plain.slice(0, maxLength - 1)}…` : plain;
}

/** GitHub Actions and Azure Pipelines obey these anywhere in a line. The escape is one that JSON has too. */
export function withoutLogCommands(text: string): string {
  return text.replaceAll('##[', '#\\u0023[').replaceAll('##vso[', '#\\u0023vso[');
}

/** Such as `1 call site` or `2 call sites`. */
export function countOf(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}

export function formatDuration(durationMs: number): string {
  if (durationMs >= 10_000) return `${(durationMs / 1000).toFixed(1)} s`;
  if (durationMs < 0.01) return '<0.01 ms';
  return `${durationMs.toFixed(durationMs >= 10 ? 0 : durationMs >= 1 ? 1 : 2)} ms`;
}

/** Such as `42%` or `1.7%`, for a share from 0 to 1. */
export function formatShare(share: number): string {
  return share < 0.001 ? '<0.1%' : `${(share * 100).toFixed(share >= 0.0995 ? 0 : 1)}%`;
}

export function describeError(error: unknown): string {
  try {
    return String(error).slice(0, 200);
  } catch {
    return 'an unprintable value';
  }
}
