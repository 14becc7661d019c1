/** Lines and columns count from 1, as in stack traces. */
export interface Position {
  /** A path with forward slashes, a `node:` name, or empty for built-in and `eval` code. */
  readonly file: string;
  readonly line: number;
  readonly column: number;
}
