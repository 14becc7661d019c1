// V8 does not promise that JavaScript is safe in an interrupt, so this is the evidence that probes are. It also
// shows that the package keeps nothing of the app's alive. `COMMIT=1950b4e` runs it against that commit's build.
import fs from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { createApp, ROOT } from '../support/app.js';
import { installNode, NODE_VERSIONS } from '../support/install.js';
import { buildCommit } from '../support/releases.js';
import { workloads } from './programs/workloads.cjs';

const PROGRAMS = new URL('programs/', import.meta.url);
const app = createApp(
  Object.fromEntries(
    fs.readdirSync(PROGRAMS).map((name) => [name, fs.readFileSync(new URL(name, PROGRAMS))]),
  ),
);

let PACKAGE;
beforeAll(async () => {
  PACKAGE = process.env.COMMIT ? await buildCommit(process.env.COMMIT) : ROOT;
});

/** The watched run has to end as the other does, and print the same. Gives what it printed, and its kinds of event. */
async function compare(node, args, env) {
  const plain = await app.run(args, { node, env });
  expect([plain.code, plain.stderr]).toEqual([0, '']);
  const { code, signal, stdout, stderr, events } = await app.run(args, { node, env: { ...env, PACKAGE } });
  expect({ code, signal, stdout, stderr }).toEqual({
    code: 0,
    signal: null,
    stdout: plain.stdout,
    stderr: '',
  });
  return { stdout, kinds: events.map(({ tags }) => tags['blocking.kind']) };
}

const runGarbage = (node, PROGRAM) => compare(node, ['--max-old-space-size=128', 'garbage.cjs'], { PROGRAM });

describe.each(['20.20.2', ...NODE_VERSIONS])('on Node %s', (version) => {
  let node;
  beforeAll(async () => {
    node = await installNode(version);
  });

  async function runProbed(settings) {
    const { stdout, kinds } = await compare(node, 'probed.cjs', { TORTURE: JSON.stringify(settings) });
    expect(stdout).toMatch(/^[\da-f]{40}\n$/);
    return kinds;
  }

  test.each(Object.keys(workloads))('%s gives one result under 1,000 probes and 50 hangs', async (name) => {
    const kinds = await runProbed({ name, leastProbes: 1000, leastHangs: 50 });
    expect(kinds.filter((kind) => kind === 'hang').length).toBeGreaterThanOrEqual(50);
  });

  test("an optimised loop keeps its writes when the app's filters and stack formatter change its array", async () => {
    const kinds = await runProbed({
      name: 'an optimised loop',
      hasHooks: true,
      leastProbes: 1000,
      leastHangs: 0,
    });
    expect(new Set(kinds)).toEqual(new Set(['stall']));
  });

  test.each([
    ["the receivers in a stall's stacks", 'receivers', 'stall'],
    ['the closures in them', 'closures', 'stall'],
    ["the receivers of a script's calls, which wait for the start-up window", 'start-up', 'call'],
    ["the scopes of a batch's messages", 'scopes', 'stall'],
    ['values that are logged in a stall', 'logging', 'stall'],
    ['the receivers of tasks after a starved pool', 'pool', 'pool'],
    ["those of jobs' streams and lookups, whose results stay the same", 'jobs', 'pool'],
  ])('a heap of 128 MB has room without %s', async (_, program, kind) => {
    expect((await runGarbage(node, program)).kinds).toContain(kind);
  });
});

test('on Node 24.12, a stack overflow that is caught after a starved pool does not end the process', async () => {
  expect((await runGarbage(await installNode('24.12.0'), 'overflow')).kinds).toContain('pool');
});
