/** src/watchdog-thread.ts as one script, inlined by the build so that bundlers keep it. */
declare module 'inline:watchdog-thread' {
  const source: string;
  export default source;
}
