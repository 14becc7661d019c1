import { runOnce, TOOLS } from '../lab.js';
import { byTool, median, progress, row, spread } from '../report.js';

const ADDED = TOOLS.slice(1);
const STARTS = 31;

export async function idle(env) {
  const [runs, poolPercents] = [[], []];
  while (runs.length < 5) {
    progress('idle', runs.length + 1, 5);
    const serving = (NO_POOL) =>
      runOnce(['--expose-gc', 'idle.cjs', 'serving'], { ...env, TOOL: 'ours', NO_POOL });
    const [withPool, withoutPool, ...results] = await Promise.all([
      ...['', '1'].map(serving),
      ...TOOLS.map((TOOL) => runOnce(['--expose-gc', 'idle.cjs'], { ...env, TOOL })),
    ]);
    poolPercents.push(withPool.idlePercent - withoutPool.idlePercent);
    runs.push(byTool(TOOLS, (tool) => results[TOOLS.indexOf(tool)]));
  }
  const added = (tool, key) => runs.map((run) => run[tool][key] - run.sentry[key]);
  const [memory, cpu] = ['rssMb', 'idlePercent'].map((key) => (tool) => median(added(tool, key)));
  return [
    row(
      'added memory',
      "12 MB, half of node-native's",
      memory('ours') <= Math.min(12, memory('node-native') / 2),
      byTool(ADDED, (tool) => spread(added(tool, 'rssMb'), 1, ' MB')),
    ),
    row(
      'idle CPU',
      "half of node-native's",
      cpu('ours') <= cpu('node-native') / 2,
      byTool(ADDED, (tool) => spread(added(tool, 'idlePercent'), 2, '%')),
    ),
    row('of that, watching a healthy thread pool', '0.05%', median(poolPercents) <= 0.05, {
      ours: spread(poolPercents, 2, '%'),
    }),
  ];
}

export async function startup(env) {
  const percents = byTool(ADDED, () => []);
  const oursMs = [];
  for (let run = 1; run <= STARTS; run++) {
    progress('startup', run, STARTS);
    for (const TOOL of ADDED) {
      const { sdkMs, toolMs } = await runOnce(['idle.cjs', 'startup'], { ...env, TOOL });
      percents[TOOL].push((toolMs / sdkMs) * 100);
      if (TOOL === 'ours') oursMs.push(toolMs);
    }
  }
  return [
    row(
      "added start-up, of the SDK's",
      '5%',
      median(percents.ours) <= 5,
      byTool(ADDED, (tool) => spread(percents[tool], 1, '%')),
    ),
    row('the same, in time', '', undefined, { ours: spread(oursMs, 1, ' ms') }),
  ];
}
