const MERGE_MS = 65;
const ITEMS = Array.from({ length: 300 }, (_, id) => ({ sku: `sku-${id % 200}` }));

const cpuMs = () => process.cpuUsage().user / 1000;

// Stands in for a search of a long list, item by item. No one request is slow, but it runs for every shopper.
export function dedupe() {
  let unique = [];
  for (const deadline = cpuMs() + MERGE_MS; cpuMs() < deadline;) {
    unique = [];
    for (const item of ITEMS) if (!unique.includes(item.sku)) unique.push(item.sku);
  }
  return unique;
}

export function dedupeWithSet() {
  return [...new Set(ITEMS.map(({ sku }) => sku))];
}
