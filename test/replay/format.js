// A recording is the files of an app and the turns of each step. Values that many samples share are stored once.
const SHARED_KEYS = ['stack', 'api', 'activity', 'asyncContexts', 'snapshot'];
const TIME_KEY = /^at$|At$|^readUntil$/;

/** Where the app and the packages above it are said to have been. */
export const RECORDED_ROOT = '/srv';

/** Gives the text of a recording. Each step's times count from its start. */
export function encode(files, steps) {
  const shared = new Map();
  const share = (value) => {
    const text = JSON.stringify(value);
    if (!shared.has(text)) shared.set(text, shared.size);
    return { $: shared.get(text) };
  };
  const lines = Object.entries(steps).map(([name, turns]) => {
    const startedAt = turns[0]?.startedAt;
    const compact = JSON.parse(JSON.stringify(turns), (key, value) => {
      if (typeof value === 'number')
        return Number.isSafeInteger(value) && !TIME_KEY.test(key)
          ? value
          : Number((TIME_KEY.test(key) ? value - startedAt : value).toFixed(3));
      if (key === 'stack' && Array.isArray(value)) return share(value.map((frame) => share(frame).$));
      return SHARED_KEYS.includes(key) && typeof value === 'object' ? share(value) : value;
    });
    return `${JSON.stringify(name)}:${JSON.stringify(compact)}`;
  });
  const parts = [
    `"files":${JSON.stringify(files, null, 1)}`,
    `"shared":[\n${[...shared.keys()].join(',\n')}\n]`,
    `"steps":{\n${lines.join(',\n')}\n}`,
  ];
  return `{${parts.join(',\n')}}\n`;
}

/** Gives a step's turns as if it had begun at `at`, with callback ids from `firstId` on. */
export function decodeStep({ shared, steps }, name, at, firstId) {
  if (!steps[name]) throw new Error(`The recording has no step ${name}`);
  const expand = (key, value) => {
    if (value?.$ === undefined) {
      if (typeof value !== 'number') return value;
      return TIME_KEY.test(key) ? value + at : key === 'id' ? value + firstId : value;
    }
    const stored = shared[value.$];
    return key === 'stack'
      ? stored.map((index) => shared[index])
      : JSON.parse(JSON.stringify(stored), expand);
  };
  return JSON.parse(JSON.stringify(steps[name]), expand);
}
