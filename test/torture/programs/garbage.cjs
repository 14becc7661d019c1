// Each program makes several times the heap's size in garbage, and needs only a few megabytes at a time.
const { execSync } = require('node:child_process');
const { createHash } = require('node:crypto');
const dns = require('node:dns');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const { Readable, Writable } = require('node:stream');
const zlib = require('node:zlib');
const { sleep, spin } = require('harness');
const { start } = require('./start.cjs');

const PAGES = 100;
const TEXT = 'A page of text. '.repeat(100);

class Page {
  values = new Array(500_000).fill(0.5);

  render() {
    spin(10);
  }
  save() {
    fs.statSync(__filename);
  }
  check() {
    return fs.promises.access(__filename);
  }
  squeeze() {
    return new Promise((resolve) =>
      zlib.brotliCompress(TEXT, (_, bytes) => resolve([bytes, this.values.length])),
    );
  }
  async stream() {
    return [Buffer.concat(await Readable.from([TEXT]).pipe(zlib.createGzip()).toArray()), this.values.length];
  }
  async lookUp() {
    return [await dns.promises.lookup('localhost', 4), this.values.length];
  }
}

async function inRequest(handle) {
  const server = http.createServer(async (_, response) => (await handle(), response.end()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const [response] = await once(
    http.get({ host: '127.0.0.1', port: server.address().port, agent: false }),
    'response',
  );
  await response.toArray();
  server.close();
}

/** Holds the pool's four threads for that long. */
async function starvePool(ms) {
  const pipe = `pipe${process.pid}`;
  execSync(`mkfifo ${pipe}`);
  const opened = [1, 2, 3, 4].map(() => fs.promises.open(pipe, 'r'));
  await sleep(ms);
  const writer = fs.openSync(pipe, 'r+');
  for (const file of await Promise.all(opened)) await file.close();
  fs.closeSync(writer);
}

function overflow() {
  try {
    (function deeper() {
      void Promise.resolve();
      deeper();
    })();
  } catch {
    // A server catches this as it does any error of a request.
  }
}

/** Each level opens a job's scope, so the stack also runs out in the getter that counts them. */
function overflowInJobs(Sentry) {
  try {
    (function deeper() {
      Sentry.withIsolationScope(deeper);
    })();
  } catch (error) {
    // Where the stack runs out in one of the SDK's regular expressions, this is a SyntaxError.
    return /stack/i.test(error.message) ? 'overflowed' : error.message;
  }
}

function repeat(step) {
  for (let page = 0; page < PAGES; page++) step();
}

async function repeatInTurns(step) {
  for (let page = 0; page < PAGES; page++) await Promise.all([step(), sleep(1)]);
}

const programs = {
  receivers: () => inRequest(() => repeat(() => new Page().render())),
  closures: () =>
    inRequest(() =>
      repeat(() => {
        const page = new Page();
        [1].forEach(() => (spin(10), page));
      }),
    ),
  'start-up': () => repeatInTurns(() => new Page().save()),
  scopes: (Sentry) =>
    repeat(() => Sentry.withIsolationScope((scope) => (scope.setExtra('page', new Page()), spin(10)))),
  logging() {
    const output = new Writable({ write: (_, __, done) => done() });
    Object.defineProperty(process, 'stderr', { value: output });
    spin(300);
    repeat(() => (console.error({ of: { a: { page: new Page() } } }), spin(40)));
  },
  pool: () =>
    inRequest(async () => {
      await starvePool(1800);
      await repeatInTurns(() => new Page().check());
    }),
  // The pool is watched for the jobs alone, and the search sees their streams, lookups and one-shot compressions.
  async jobs(Sentry) {
    await Sentry.withIsolationScope(() => starvePool(1800));
    const hash = createHash('sha1');
    await repeatInTurns(() =>
      Sentry.withIsolationScope(async () => {
        const page = new Page();
        const results = [page.squeeze(), page.stream(), page.lookUp()];
        hash.update(JSON.stringify(await Promise.all(results)));
      }),
    );
    console.log(hash.digest('hex'), overflowInJobs(Sentry));
  },
  overflow: () =>
    inRequest(async () => {
      await starvePool(1800);
      // The overflow has to fall inside a hook, so it is tried from several depths.
      for (let padding = 0; padding < 20; padding++) overflow(...new Array(padding));
    }),
};

(async () => {
  const { PROGRAM } = process.env;
  const options = PROGRAM === 'start-up' ? {} : { startupWindowMs: 0 };
  // The SDK keeps what was logged with its breadcrumbs.
  const Sentry = await start(options, { maxBreadcrumbs: 0, normalizeDepth: 1 });
  await programs[PROGRAM](Sentry);
  await sleep(1);
  await Sentry.flush();
  console.log('done');
})();
