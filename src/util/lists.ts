export function sum<Item>(items: readonly Item[], valueOf: (item: Item) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0);
}

/** The first of those with the greatest value. */
export function greatest<Item>(items: readonly Item[], valueOf: (item: Item) => number): Item | undefined {
  return items.length > 0 ? items.reduce((a, b) => (valueOf(b) > valueOf(a) ? b : a)) : undefined;
}

/** In the order of their first items. An item whose key is undefined is left out. */
export function groupBy<Item, Key>(
  items: Iterable<Item>,
  keyOf: (item: Item) => Key | undefined,
): Map<Key, [Item, ...Item[]]> {
  const groups = new Map<Key, [Item, ...Item[]]>();
  for (const item of items) {
    const key = keyOf(item);
    if (key === undefined) continue;
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
