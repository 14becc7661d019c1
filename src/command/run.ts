import { formatSummary } from '../reporting/log/format';
import { countOf } from '../util/text';
import type { Request } from './arguments';
import type { Ending } from './ending';
import { print, say, writeJson } from './output';
import { watchCommand } from './watch-command';

export async function run(request: Request): Promise<Ending> {
  const { sites, processCount, ending, style } = await watchCommand(request);
  const detections = sites.map(({ detection }) => detection);
  if (sites.length > 0 || style.format === 'json') print(process.stderr, formatSummary(detections, 0, style));
  else if (processCount === 0) say('No Node process was watched.');
  else say(`Nothing to report from ${countOf(processCount, 'Node process', 'Node processes')}.`);
  if (request.json)
    writeJson(request.json, { exitCode: ending.code, processes: processCount, sites: detections });
  return ending;
}
