import { expect, test } from 'vitest';
import { createApp, issuesOf } from '../support/app.js';

const ROUNDS = 10;

// A third of the sites each: lines of a file, vm scripts, and eval code with a name of its own.
const appWith = (sites, maxEventsPerHour) =>
  createApp({
    'sites.js': `module.exports = (fs) => [\n${'() => fs.existsSync("."),\n'.repeat(Math.ceil(sites / 3))}];`,
    'app.js': `
      const Sentry = require('harness').init({ allow: { startup: false, sameCause: false }, stallThresholdMs: false, cooldownMs: 3600e3, maxEventsPerHour: ${maxEventsPerHour} });
      // Node makes these on first use, and they keep that moment's scopes for good.
      void [process.stdin, process.stdout, process.stderr];
      const [fs, vm] = [require('fs'), require('vm')];
      const calls = require('./sites.js')(fs);
      for (let site = 0; calls.length < ${sites}; site++) {
        calls.push(vm.runInThisContext('(fs) => () => fs.existsSync(".")', { filename: 'rule-' + site + '.js' })(fs));
        calls.push(eval('() => fs.existsSync(".")\\n//# sourceURL=eval-' + site + '.js'));
      }
      (async () => {
        const [rounds, scopes] = [[], []];
        for (let round = 0, next = 0; round < ${ROUNDS}; round++) {
          const before = process.cpuUsage();
          for (let request = 0; request < 1000; request++) {
            Sentry.withIsolationScope((scope) => {
              const user = { id: request };
              scope.setUser(user);
              if (request % 10 === 0) scopes.push(new WeakRef(user));
              for (let call = 0; call < 100; call++) calls[next++ % calls.length]();
            });
            await new Promise(setImmediate);
          }
          await Sentry.flush();
          const { user, system } = process.cpuUsage(before);
          gc();
          rounds.push({ cpuMs: (user + system) / 1000, heapMb: process.memoryUsage().heapUsed / 2 ** 20 });
        }
        // The transport's idle sockets hold the context that they were opened in for two seconds.
        await require('harness').sleep(2500);
        gc();
        console.log(JSON.stringify({ rounds, liveScopes: scopes.filter((scope) => scope.deref()).length }));
      })();`,
  });

const mean = (rounds, key) => rounds.reduce((total, round) => total + round[key], 0) / rounds.length;

test.each([
  [1000, 10_000, 1000],
  [10_000, 100, 20],
  [10_000, 10_000, 2000],
])(
  'a million detections over %i sites, with a limit of %i events, send %i at level info',
  async (sites, limit, sent) => {
    const { stdout, events } = await appWith(sites, limit).run(['--expose-gc', 'app.js']);
    const { rounds, liveScopes } = JSON.parse(stdout);
    const [middle, last] = [rounds.slice(3, 6), rounds.slice(-3)];
    console.log(
      sites,
      limit,
      rounds.map(({ cpuMs, heapMb }) => `${cpuMs.toFixed(0)} ms/${heapMb.toFixed(1)} MB`).join(', '),
    );
    // A hypervisor can pause any call, which makes its site's event one of a higher level.
    const [cheap, worse] = [true, false].map((isInfo) =>
      events.filter(({ level }) => (level === 'info') === isInfo),
    );
    expect([cheap.length <= sent, events.length >= sent, issuesOf(cheap).length]).toEqual([
      true,
      true,
      cheap.length,
    ]);
    expect(worse.length).toBeLessThan(sites / 5);
    expect(mean(last, 'heapMb') - mean(middle, 'heapMb')).toBeLessThan(2);
    // CPU time, which a busy machine does not add to.
    expect(mean(last, 'cpuMs')).toBeLessThan(mean(rounds.slice(0, 3), 'cpuMs'));
    expect(liveScopes).toBe(0);
  },
);
