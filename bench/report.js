function quantile(values, fraction) {
  const sorted = values.toSorted((a, b) => a - b);
  const index = (sorted.length - 1) * fraction;
  return sorted[Math.floor(index)] + (sorted[Math.ceil(index)] - sorted[Math.floor(index)]) * (index % 1);
}

export const median = (values) => quantile(values, 0.5);

/** The median, and the quartiles around it. */
export function spread(values, digits, unit) {
  const [low, middle, high] = [0.25, 0.5, 0.75].map((fraction) => quantile(values, fraction).toFixed(digits));
  return `${middle}${unit} (${low} to ${high})`;
}

/** One line of the table. `cells` is keyed by tool. */
export function row(work, target, isMet, cells) {
  return { work, target, met: isMet === undefined ? '' : isMet ? 'yes' : 'NO', ...cells };
}

export const byTool = (tools, cell) => Object.fromEntries(tools.map((tool) => [tool, cell(tool)]));

export function progress(name, done, total) {
  process.stderr.write(
    process.stderr.isTTY ? `\r\u001b[K${name}: ${done} of ${total}` : `${name}: ${done} of ${total}\n`,
  );
}

export function formatTable(rows) {
  const columns = ['work', 'target', 'met', 'ours', 'node-native', 'blocked-at'];
  const lines = [columns, ...rows.map((cells) => columns.map((column) => cells[column] ?? ''))];
  const widths = columns.map((_, index) => Math.max(...lines.map((line) => line[index].length)));
  lines.splice(
    1,
    0,
    widths.map((width) => '-'.repeat(width)),
  );
  return lines
    .map((line) => `| ${line.map((cell, index) => cell.padEnd(widths[index])).join(' | ')} |`)
    .join('\n');
}
