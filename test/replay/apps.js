// The servers whose turns are recorded. Each route is one step of the recording, under the route's name.
import { buildSync } from 'esbuild';
import { repeat } from '../support/requests.js';

const PRELUDE = `const { init, serve, sleep, spin } = require('harness');
  const Sentry = init(...JSON.parse(process.env.OPTIONS));
  const fs = require('fs');
  const pause = (ms) => [new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms];
  const times = (count, make) => Promise.all(Array.from({ length: count }, make));
  // Runs the work in a later callback, outside every request.
  const { AsyncResource } = require('async_hooks');
  const outside = new AsyncResource('Outside');
  const inBackground = (work) => () => new Promise((resolve) => outside.runInAsyncScope(() => setTimeout(async () => resolve(await work()), 5)));`;

const STORE = `const fs = require('fs');
  function load() {
    fs.existsSync(__filename);
    fs.readFileSync(__filename);
  }
  const list = () => fs.readdirSync(__dirname);
  exports.sync = () => void (load(), list());`;

const BUSY = 'for (const end = Date.now() + ms; Date.now() < end; ) for (let i = 0; i < 1e5; i++);';
const manifest = (...names) =>
  JSON.stringify({ dependencies: Object.fromEntries(names.map((name) => [name, '1'])) });

const calls = {
  files: {
    'lazy.js': `require('fs').readdirSync('.');`,
    'node_modules/store/index.js': STORE,
    'node_modules/other-store/index.js': STORE,
    'node_modules/sonic-boom/index.js': `exports.write = (line) => require('fs').writeFileSync('/dev/null', line);`,
    'node_modules/dep/index.js': `const fs = require('fs');
      exports.read = (file) => fs.readFileSync(file).length;
      exports.wait = (pause) => Atomics.wait(...pause);
      exports.id = () => require('crypto').randomFillSync(Buffer.alloc(8))[0];
      exports.query = () => 1;`,
    'app.js': `${PRELUDE}
      const [dep, logger, stores] = [require('dep'), require('sonic-boom'), [require('store'), require('other-store')]];
      Sentry.markAsBlocking(dep, 'query');
      function head(file) {
        if (!fs.existsSync(file)) return; // @exists
        const descriptor = fs.openSync(file, 'r'); // @open
        const bytes = Buffer.alloc(fs.fstatSync(descriptor).size); // @stat
        fs.readSync(descriptor, bytes); // @read
        fs.closeSync(descriptor); // @close
      }
      const isThere = () => fs.existsSync(__filename); // @helper
      const font = () => fs.readFileSync(__filename); // @font
      const unrelated = () => fs.readFileSync('package.json'); // @unrelated
      function layOut() { font(); spin(250); } // @layOut
      function walk() {
        fs.readdirSync('.');
        for (let count = 0; count < 20000; count++) fs.statSync('.'); // @stats
      }
      const wait = (ms) => Atomics.wait(...pause(ms)); // @wait
      const template = (file) => dep.read(file); // @template
      const save = (file) => fs.readFileSync(file).length; // @save
      serve({
        cheap: () => fs.existsSync('.'), // @cheap
        few() { for (let call = 0; call < 3; call++) fs.existsSync('.'); }, // @few
        many() { for (let call = 0; call < 100; call++) Atomics.wait(...pause(1)); }, // @many
        wait0: () => wait(0), wait2: () => wait(2), wait3: () => wait(3),
        wait20: () => wait(20), wait60: () => wait(60), wait300: () => wait(300),
        walk,
        document: () => (layOut(), unrelated().length),
        head: () => head(__filename),
        missing: () => head('missing'),
        alone: () => fs.statSync('.'), // @alone
        oneCheck: () => fs.existsSync('.') && fs.statSync('.').isDirectory(), // @oneCheck
        twoPaths: () => fs.existsSync('.') && fs.statSync('..').isDirectory(), // @twoPaths
        twoLines() {
          fs.existsSync('.'); // @firstLine
          fs.statSync('.'); // @secondLine
        },
        twoReads() {
          fs.readFileSync(__filename); // @firstRead
          fs.readFileSync('package.json'); // @secondRead
        },
        twoFunctions() {
          if (isThere()) fs.readFileSync(__filename); // @caller
        },
        async twoCallbacks() {
          fs.accessSync(__filename); // @before
          await sleep(5);
          fs.readFileSync(__filename); // @after
        },
        stores: () => new Promise((resolve) => (stores.forEach(({ sync }) => process.nextTick(sync)), setImmediate(resolve))),
        async order() {
          logger.write('received'); // @received
          await sleep(5);
          logger.write('stock is low'); // @low
        },
        templateA: () => template('app.js'),
        templateB: () => template('package.json'),
        async templateTwice() { template('app.js'); await null; await new Promise(process.nextTick); template('app.js'); },
        slowDependency: () => dep.wait(pause(20)), // @slowDependency
        marked: () => dep.query(), // @marked
        id: () => dep.id(), // @id
        ownId: () => require('crypto').randomFillSync(Buffer.alloc(8)).length, // @ownId
        slowId: () => require('crypto').randomFillSync(Buffer.allocUnsafe(1e8)).length, // @slowId
        lazy: () => void require('./lazy.js'),
        log: () => fs.writeSync(1, '\\n'), // @log
        excused: () => Sentry.withoutBlockingDetection(() => fs.statSync('.')),
        backgroundA: inBackground(() => save('app.js')),
        backgroundB: inBackground(() => save('package.json')),
        backgroundSlow: inBackground(() => wait(20)),
        backgroundMarked: inBackground(() => dep.query()), // @backgroundMarked
        job: inBackground(() => Sentry.withIsolationScope(() => save('app.js'))),
      });`,
  },
  // The debug log has the calls recorded that a rule will keep quiet.
  options: { allow: { stdio: false } },
  sdkOptions: { debug: true },
  steps: `cheap few many wait0 wait2 wait3 wait20 wait60 wait300 walk document head missing alone oneCheck twoPaths
    twoLines twoReads twoFunctions twoCallbacks stores order templateA templateB templateTwice slowDependency marked
    id ownId slowId lazy log excused backgroundA backgroundB backgroundSlow backgroundMarked job`,
};

const stalls = {
  files: {
    'quick.js': `require('harness').spin(250); // @load`,
    'node_modules/slow/index.js': `require('harness').spin(1100);`,
    'node_modules/slower/index.js': `require('harness').spin(1100);`,
    'node_modules/utility/package.json': manifest(),
    'node_modules/utility/index.js': `exports.a = function a(ms) { ${BUSY} };
      exports.b = function b(ms) { ${BUSY} };`,
    'node_modules/validator/package.json': manifest('utility'),
    'node_modules/validator/index.js': `const utility = require('utility');
      const helper = (name, ms) => utility[name](ms);
      exports.validate = function validate(aMs, bMs) { helper('a', aMs); helper('b', bMs); };
      exports.checkSync = function checkSync() { utility.a(250); };`,
    'node_modules/framework/package.json': manifest(),
    'node_modules/framework/index.js': `exports.run = (middleware, ...args) =>
      new Promise((resolve) => setImmediate(function dispatch() { resolve(middleware(...args)); }));`,
    'app.js': `const unwrappedParse = JSON.parse;
      ${PRELUDE}
      const [{ run }, validator] = [require('framework'), require('validator')];
      const numbers = '[' + '1.2345678901234567e-300,'.repeat(4e6) + '0]';
      const list = Array.from({ length: 1e6 }, Math.random);
      function render(ms) { spin(ms); } // @render
      function helperA(ms) { ${BUSY} }
      function helperB(ms) { ${BUSY} }
      function helperC(ms) { ${BUSY} }
      function spread() { for (let round = 0; round < 4; round++) helperA(30), helperB(20), helperC(10); } // @spread
      function report() { [1].forEach(() => spin(250)); } // @report
      function recount() {
        for (let step = 0; step < 4; step++) {
          Atomics.wait(...pause(30)); // @reads
          spin(35);
        }
      }
      const cell = (text) => '<td>' + text + '</td>';
      function ignored() { spin(250); } // @ignored
      function outer(isOwn) { isOwn ? spin(250) : ignored(); } // @outer
      function mostlyCode() { gc(); spin(400); } // @mostlyCode
      serve({
        render: () => render(250),
        short: () => render(130),
        quick: () => render(40),
        spread, report, recount,
        outerOwn: () => outer(true),
        outerIgnored: () => outer(false),
        anonymous: (0, () => spin(250)), // @anonymous
        regex: function match() { return /^(a+)+$/.test('a'.repeat(26) + '!'); }, // @regex
        sort: function sort() { list.toSorted((a, b) => a - b); }, // @sort
        parse: function parse() { return cell(JSON.parse(numbers).length); }, // @parse
        unwrapped: function unwrapped() { return helperA(unwrappedParse(numbers).length && 1); }, // @unwrapped
        unseen: () => void setTimeout(unwrappedParse, 1, numbers),
        awaits: async function awaits() { for (const end = Date.now() + 250; Date.now() < end; ) await null; }, // @awaits
        async scopes() { for (let count = 0; count < 25; count++) await Sentry.withIsolationScope(async () => render(10)); },
        rows: () => new Promise((resolve) => require('stream').pipeline(require('stream').Readable.from(Array(1e6).fill('row')), require('crypto').createHash('sha1').resume(), resolve)),
        mostlyA: () => run(validator.validate, 240, 10),
        mostlyB: () => run(validator.validate, 10, 240),
        twin: function twin() { validator.checkSync(); }, // @twin
        quickLoad: () => require('./quick.js'),
        slowLoad: () => require('slow'), // @asked
        backgroundLoad: inBackground(() => require('slower')),
        suppressed: () => Sentry.withoutBlockingDetection(async () => (await sleep(1), await sleep(1), render(250))),
        grow: () => Sentry.withoutBlockingDetection(() => { for (let count = 0; count < 5e6; count++) globalThis.kept = { kept: globalThis.kept }; gc(); }),
        collect: () => void gc(),
        mostlyCode,
      });`,
  },
  flags: ['--expose-gc', '--single-threaded-gc'],
  steps: `render short quick spread report recount outerOwn outerIgnored anonymous regex sort parse unwrapped unseen
    awaits scopes rows mostlyA mostlyB twin quickLoad slowLoad backgroundLoad suppressed grow collect mostlyCode`,
};

const bursts = {
  files: {
    'app.js': `${PRELUDE}
      const wrapped = (handler) => ({ url }) => void handler(...url.split('?').slice(1).map(Number));
      function render(ms) { spin(ms); } // @render
      function other(ms) { spin(ms); } // @other
      function timers(count, ms) {
        const done = times(count, () => new Promise((resolve) => setTimeout(() => resolve(render(ms)), 1)));
        // Or those that were set a millisecond later would fall due in the next turn.
        spin(3);
        return done;
      }
      serve({
        render: wrapped(render),
        other: wrapped(other),
        suppressed: wrapped((ms) => Sentry.withoutBlockingDetection(() => render(ms))),
        fanOut: () => timers(80, 4),
        timers: inBackground(() => timers(60, 20)),
        fewTimers: inBackground(() => timers(30, 10)),
        async immediates() { for (let count = 0; count < 4; count++) render(60), await new Promise(setImmediate); },
        async timeouts() { for (let count = 0; count < 4; count++) render(60), await sleep(0); },
      });`,
  },
  steps: 'fanOut timers fewTimers immediates timeouts',
  bursts: {
    single: ['render?250'],
    requests: repeat(25, 'render?45'),
    mixed: repeat(25, 'render?45', 'other?45', 'other?0'),
    small: repeat(6, 'render?50'),
    tooSmall: repeat(25, 'render?12'),
    saturated: repeat(300, 'render?2'),
    suppressed: repeat(25, 'suppressed?45'),
  },
};

// Each series is sent one request after another, and takes about two seconds.
const frequent = {
  files: {
    'node_modules/hasher/index.js': `exports.compare = function compare(ms) { ${BUSY} };`,
    'app.js': `${PRELUDE}
      const hasher = require('hasher');
      const wrapped = (handler) => function wrapper() { return handler(); };
      function dedupe() { spin(25); } // @dedupe
      async function logIn() { await sleep(5); hasher.compare(62); } // @logIn
      function early() { spin(12); }
      function late() { spin(18); }
      function page() { early(); late(); } // @page
      function north() { spin(25); }
      function east() { spin(25); }
      function south() { spin(25); }
      function west() { spin(25); }
      const nextTurn = () => new Promise(setImmediate);
      async function inSlices(count, ms) { for (let slice = 0; slice < count; slice++) spin(ms), await nextTurn(); } // @inSlices
      async function consume(count, ms) {
        const handle = () => Sentry.withIsolationScope(function message() { spin(ms); }); // @message
        for (let done = 0; done < count; done++) handle(), await nextTurn();
      }
      serve({
        cart: wrapped(dedupe), page: wrapped(page), logIn,
        north: wrapped(north), east: wrapped(east), south: wrapped(south), west: wrapped(west),
        item: () => spin(3),
        excused: () => Sentry.withoutBlockingDetection(dedupe),
        slices20: () => inSlices(100, 20),
        slices40: () => inSlices(50, 40),
        slices60: () => inSlices(30, 60),
        quickJobs: inBackground(() => consume(400, 5)),
        slowJobs: inBackground(() => consume(100, 20)),
        stall: function dedupeAll() { for (let cart = 0; cart < 10; cart++) dedupe(); },
      });`,
  },
  steps: 'stall slices20 slices40 slices60 quickJobs slowJobs',
  series: {
    carts: repeat(80, 'cart'),
    logins: repeat(10, 'logIn'),
    pages: repeat(70, 'page'),
    fourRoutes: repeat(20, 'north', 'east', 'south', 'west'),
    items: repeat(500, 'item'),
    excused: repeat(80, 'excused'),
  },
};

// Its main thread shares one CPU with a rival, and gets about a seventh of it.
const starved = {
  files: {
    'app.js': `${PRELUDE}
      const work = { run: spin };
      Sentry.markAsBlocking(work, 'run');
      serve({
        // On Linux this is the priority of the main thread only.
        yieldCpu: () => require('os').setPriority(8),
        light: () => spin(50),
        heavy: function heavy() { spin(250); }, // @heavy
        cheapCall: () => work.run(6), // @cheapCall
        slowCall: () => work.run(50), // @slowCall
      });`,
  },
  hasRival: true,
  steps: 'yieldCpu light heavy cheapCall slowCall',
};

/** Bundles `src/app.js`, with the packages beside it, into `app.js` and its map. */
function bundle(folder) {
  buildSync({
    absWorkingDir: folder,
    entryPoints: ['src/app.js'],
    outfile: 'app.js',
    bundle: true,
    platform: 'node',
    sourcemap: true,
    external: ['harness'],
  });
}

const bundled = {
  files: {
    'node_modules/library/index.js': `exports.format = function format(ms) { ${BUSY} };
      exports.hash = function hash(rounds) {
        return new Promise((resolve) => require('crypto').pbkdf2('a', 'b', rounds, 8, 'sha512', resolve));
      };`,
    'src/app.js': `${PRELUDE}
      const library = require('library');
      function invoice() { library.format(45); } // @invoice
      function receipt() { library.format(45); } // @receipt
      function signUp() { return library.hash(300_000); } // @signUp
      function logIn() { return library.hash(500_000); } // @logIn
      serve({
        invoice, receipt,
        async hashes() {
          for (let round = 0; round < 8; round++) await Promise.all([times(7, signUp), times(1, logIn)]);
        },
      });`,
  },
  build: bundle,
  steps: 'hashes',
  bursts: { mixed: repeat(25, 'invoice', 'receipt') },
};

// The pool is left alone for a minute after its issue, so this has one step.
const pool = {
  files: {
    'app.js': `${PRELUDE}
      const pbkdf2 = require('util').promisify(require('crypto').pbkdf2);
      const logIn = () => pbkdf2('a', 'b', 300000, 8, 'sha512'); // @logIn
      const victim = () => fs.promises.stat(__filename); // @victim
      serve({
        async crowd() { for (let round = 0; round < 4; round++) await Promise.all([times(12, logIn), victim()]); },
      });`,
  },
  steps: 'crowd',
};

export const APPS = { pool, calls, stalls, bursts, frequent, starved, bundled };
