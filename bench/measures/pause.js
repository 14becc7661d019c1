import fs from 'node:fs';
import { build } from 'esbuild';
import { startReceiver } from '../../sample-app/demo/receiver.js';
import { LAB, runOnce } from '../lab.js';
import { median, progress, row, spread } from '../report.js';

const FILES = 2550;
const FUNCTIONS_PER_FILE = 125;
const TARGET_MS = 10;

async function buildBigBundle() {
  fs.mkdirSync(`${LAB}/big/src`, { recursive: true });
  let entry = '';
  for (let file = 0; file < FILES; file++) {
    const rule = (_, index) =>
      `  (order) => {\n    return order.total > ${index} ? 'discount ${file}/${index} applies to ' + order.customer.name : order.note;\n  },`;
    fs.writeFileSync(
      `${LAB}/big/src/${file}.js`,
      `globalThis.rules${file} = () => [\n${Array.from({ length: FUNCTIONS_PER_FILE }, rule).join('\n')}\n];`,
    );
    entry += `import './${file}.js';\n`;
  }
  entry += `import fs from 'node:fs';
import net from 'node:net';
export const listen = (then) => net.createServer().listen(0, '127.0.0.1', then);
export const call = () => fs.existsSync('.');
export function stall() {
  for (const end = Date.now() + 400; Date.now() < end; );
}`;
  fs.writeFileSync(`${LAB}/big/src/main.js`, entry);
  const outfile = `${LAB}/big/bundle.js`;
  await build({
    entryPoints: [`${LAB}/big/src/main.js`],
    outfile,
    bundle: true,
    minify: true,
    sourcemap: true,
    platform: 'node',
  });
  return [outfile, `${outfile}.map`].map((file) => `${Math.round(fs.statSync(file).size / 2 ** 20)} MB`);
}

async function runsOf(work, args) {
  const receiver = await startReceiver();
  const runs = [];
  while (runs.length < 7) {
    progress(work, runs.length + 1, 7);
    runs.push(await runOnce(args, { SENTRY_DSN: receiver.dsn, TOOL: 'ours' }));
  }
  receiver.close();
  const mapped = receiver.events.filter(({ fingerprint }) => fingerprint?.[1] === 'file:big/src/main.js;');
  if (mapped.length !== runs.length * 2) throw new Error('The detections did not go through the source map.');
  return runs;
}

export async function pause() {
  const [bundleSize, mapSize] = await buildBigBundle();
  const cases = [
    [`longest pause, ${bundleSize} bundle, ${mapSize} map`, ['pause.cjs']],
    ['the same, with --enable-source-maps', ['--enable-source-maps', 'pause.cjs']],
    ['the same, when another script starts the server', ['pause.cjs', 'outside']],
  ];
  const rows = [];
  const results = [];
  for (const [work, args] of cases) {
    results.push(await runsOf(work, args));
    const pauses = results.at(-1).map((run) => run.pauseMs);
    rows.push(row(work, `${TARGET_MS} ms`, median(pauses) < TARGET_MS, { ours: spread(pauses, 1, ' ms') }));
  }
  const aside = (work, key) =>
    row(work, '', undefined, {
      ours: spread(
        results[0].map((run) => run[key]),
        1,
        ' ms',
      ),
    });
  return [
    ...rows,
    aside("the bundle's call to listen", 'listenMs'),
    aside("the SDK's own pause on its first event", 'firstErrorMs'),
  ];
}
