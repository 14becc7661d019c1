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
export const stackOfError = () => new Error().stack;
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

async function runsOf(mode) {
  const receiver = await startReceiver();
  const runs = [];
  while (runs.length < 7) {
    progress(`pause, ${mode}`, runs.length + 1, 7);
    runs.push(await runOnce(['pause.cjs', mode], { SENTRY_DSN: receiver.dsn, TOOL: 'ours' }));
  }
  receiver.close();
  const mapped = receiver.events.filter(({ fingerprint }) => fingerprint?.[1] === 'file:big/src/main.js;');
  if (mapped.length !== runs.length * 2) throw new Error('The detections did not go through the source map.');
  return runs;
}

export async function pause() {
  const [bundleSize, mapSize] = await buildBigBundle();
  const [warm, cold] = [await runsOf('after an error'), await runsOf('first stack')];
  const pauseRow = (work, runs) => {
    const pauses = runs.map((run) => run.pauseMs);
    return row(work, `${TARGET_MS} ms`, median(pauses) < TARGET_MS, { ours: spread(pauses, 1, ' ms') });
  };
  const firstErrors = warm.map((run) => run.firstErrorMs);
  return [
    pauseRow(`longest pause, ${bundleSize} bundle, ${mapSize} map`, warm),
    pauseRow("the same, on the bundle's first stack trace", cold),
    row("the SDK's own pause on its first event", '', undefined, { ours: spread(firstErrors, 1, ' ms') }),
  ];
}
