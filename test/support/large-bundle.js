import { buildSync } from 'esbuild';
import { expect } from 'vitest';
import { createApp, exceptionOf, framesOf, functionOf, siteOf } from './app.js';

const WORK = `
  import fs from 'node:fs';
  export { filler } from './filler.js';
  const both = () => [fs.statSync('.'), new Error('ordinary')]; // @call
  class Store {
    constructor() { this.error = Store.open(); }
    static open() { return { read() { return [1].map(() => both()[1])[0]; } }.read(); }
  }
  async function load() { await null; return new Store().error; }
  export async function handle() { return await load(); }
  export function crunch(spin) { spin(300); } // @stall`;

const APP = `
  Error.stackTraceLimit = 50;
  const { handle, crunch } = require('./dist/bundle.js');
  const { init, spin, watchdog } = require('harness');
  const Sentry = init({ allow: { startup: false } });
  const { prototype } = require('module').SourceMap;
  const { findEntry } = prototype;
  let hasNodeMapped = false;
  prototype.findEntry = function (...position) {
    const entry = findEntry.apply(this, position);
    hasNodeMapped ||= String(entry.originalSource).endsWith('/work.js');
    return entry;
  };
  watchdog().then(async () => {
    const error = await handle();
    crunch(spin);
    await Sentry.flush();
    console.log(hasNodeMapped);
    Sentry.withoutBlockingDetection(() => Sentry.captureException(error));
  });`;

/** An app whose bundle has about `kilobytes` of code before the part that blocks. */
export function bundledApp(kilobytes, options) {
  const filler = `export const filler = [${"\n() => 'é'.repeat(Math.random()),".repeat(kilobytes * 32)}];`;
  const app = createApp({ 'app.js': APP, 'src/work.js': WORK, 'src/filler.js': filler });
  buildSync({
    absWorkingDir: app.folder,
    entryPoints: ['src/work.js'],
    outfile: 'dist/bundle.js',
    bundle: true,
    platform: 'node',
    charset: 'utf8',
    sourcemap: true,
    ...options,
  });
  return app;
}

/** Gives whether Node's own decoder was used for the detections, and their fingerprints. */
export async function checkMappedFrames(app, { args = [], node } = {}) {
  const { stdout, events, receiver } = await app.run(['--enable-source-maps', ...args, 'app.js'], { node });
  const sites = events.map((event) => siteOf(event) ?? exceptionOf(event).value);
  expect(sites.sort()).toEqual(['call', 'stall'].map((at) => app.at(at, 'src/work.js')).sort());
  const call = events.find((event) => functionOf(event) === 'fs.statSync');
  const ordinary = receiver.events.find((event) => exceptionOf(event).value === 'ordinary');
  const [ours, theirs] = [call, ordinary].map((event) =>
    framesOf(event).filter(({ filename }) => filename.endsWith('work.js')),
  );
  expect(ours.length).toBeGreaterThan(5);
  // The call and the error are on one line, at different columns.
  expect(ours).toEqual(theirs.with(-1, { ...theirs.at(-1), colno: expect.any(Number) }));
  return {
    hasNodeMapped: JSON.parse(stdout),
    fingerprints: events.map(({ fingerprint }) => fingerprint).sort(),
  };
}
