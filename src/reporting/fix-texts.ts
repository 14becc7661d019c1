/** A text for blocking inside a dependency. It is used only when both a package and the API match. */
export type PackageFix = readonly [packages: string, api: RegExp, text: string, position?: Position];

/**
 * Where the package must stand between the blocking and the call site; anywhere by default. `outermost` is for
 * a text that says to call another function, which the app cannot do when a second dependency makes the call.
 * `innermost` is for frameworks, which have other packages' blocking inside them.
 */
export type Position = 'innermost' | 'outermost';

// The global function of this name throws when it is given no callback.
export const YIELD = 'await setImmediate() from node:timers/promises';
export const OWN_STALL = `Make this code do less work, for example with a Set, an index or a cache. Failing that, use a worker thread, or split it up with ${YIELD}.`;
export const OWN_HANG =
  'Look for a loop that never ends, or an input that is far larger than expected. Bound the loop, or limit the input.';
export const UNSEEN_STALL =
  'No sample showed the code. Look for native work on a large input, such as response.json(), and limit that input or move it to a worker thread.';
export const BURST =
  'This ran many times back to back. Have it do less work, cache its result, limit how many run at once or spread out their timers. Failing that, use a worker thread.';
export const FREQUENT =
  'Each run is short, but there are so many that they add up. Make this code do less work, or cache its result. Failing that, use a worker thread.';
export const STREAM_FROM_MEMORY = `A stream that is fed from memory never lets the event loop turn. Feed it from an async generator that does ${YIELD} every few hundred chunks.`;
// Worker threads share the pool, so none of these three suggests one.
export const FULL_POOL =
  'Limit how many of these tasks run at once, so that a thread stays free, or raise UV_THREADPOOL_SIZE (4 by default) in the environment that starts Node.';
export const POOL_FULL_OF_COMPRESSION =
  "Lower the compression level, cache the result, or limit how many run at once. Brotli's default quality of 11 is for static files; give responses about 4.";
export const QUEUED_LOOKUPS =
  'Make fewer lookups: keep connections alive, or cache the results. Check why the resolver is slow. Lookups get half of UV_THREADPOOL_SIZE (4 by default), and dns.resolve() needs no thread.';
export const MARKED_CALL = 'Use an asynchronous form of this call, or move it to a worker thread.';
export const QUICK_CALLS =
  'Each call is quick. Make fewer of them, with a cache or a batch, or use an asynchronous form if there is one.';
export const LAZY_LOAD = 'Load this module at start-up, so that no request waits for it.';
export const REUSE_FORMATTER =
  'Build one Intl formatter for each locale and set of options, and reuse it. toLocaleString() and its kin can build one on every call.';
const LARGE_JSON = 'Limit the size of the data, or process it as a stream or in a worker thread.';

export const STACK_FORMATTER =
  'Formatting a stack trace was slow, as when its source map is first read. Take one stack through that file at start-up, read fewer stacks, or stop mapping at run time and upload the maps to Sentry.';

/** Texts for a stall in one of Node's APIs, whether the app or a dependency called it. */
export const NODE_WORK_FIXES: ReadonlyMap<string | undefined, string> = new Map([
  ['Error.prepareStackTrace', STACK_FORMATTER],
  [
    'util.inspect',
    'Log less: an id or a summary in place of a large object. If it is deeply nested, a depth limit also helps, as in console.dir(value, { depth: 1 }).',
  ],
  [
    'tls.createSecureContext',
    'Build the secure context once with tls.createSecureContext(), and pass it as secureContext in place of ca, cert and key. Or keep connections open, so that fewer are made.',
  ],
]);

/** Texts for a stall in a built-in that the app called itself. The first match is used. */
// prettier-ignore
export const API_FIXES: readonly (readonly [api: RegExp, text: string])[] = [
  [/^(JSON\.|Response\.json$)/, LARGE_JSON],
  [/^(structuredClone|v8\.(de)?serialize)$/, 'Copy less data at a time, or share it instead of copying it.'],
  [/^RegExp\./, 'Limit the length of the input, and rewrite the pattern so that it cannot backtrack.'],
  [/^(fs|child_process|zlib|crypto)\..*Sync$/, 'Use the asynchronous form of this call.'],
  [/^Intl\.|\.toLocale\w*String$/, REUSE_FORMATTER],
  [/^(require|import)$/, LAZY_LOAD],
  [/^garbageCollection$/, 'Garbage collection keeps holding the event loop. Check how close the heap is to its limit, and what allocates most.'],
  [/^cpuWait$/, "The process keeps waiting for a CPU. Check its CPU limit and the machine's other load."],
  [/^crypto\.createDiffieHellman$/, 'Create the parameters once at start-up, or use a predefined group from crypto.getDiffieHellman().'],
  [/^crypto\.(Hash|Hmac|Cipher|Decipher|Sign|Verify)(iv)?\.update$/, 'Pass the data in smaller pieces, for example by piping a stream into it.'],
  [/^crypto\.(randomBytes|sign|verify)$/, 'Pass a callback, so that this leaves the event loop.'],
  [/^Buffer\.(concat|toString)$/, 'Limit the size of the data, or process it as a stream.'],
  [/^v8\.(write|get)HeapSnapshot$/, 'A heap snapshot stops the thread until it is done. Take it on an instance that serves no traffic.'],
  [/^child_process\.spawn$/, 'Starting a process holds the event loop. Start fewer, or keep one running and send it the work.'],
  [/^(MessagePort|Worker)\.postMessage$/, 'The message is copied on this thread. Send less at a time, or put its ArrayBuffers in the transfer list.'],
];

/** A stall in plain JavaScript, which has no API. */
const NO_API = /^$/;
/** The same, or in a built-in that turns data into objects or text. */
const DATA_WORK = /^$|^(JSON|Buffer|Array)\./;
const FILE_READ = /^fs\.readFileSync$/;
const FILE_LOOKUP_OR_READ = /^fs\.(exists|stat|readFile)Sync$/;
const FILE_WRITE = /^fs\.(write|writeFile|appendFile)Sync$/;
const ANY_FS = /^fs\./;
const SPAWN = /^child_process\.\w+Sync$/;

/** Package names are separated by spaces. For each package, the first match is used. */
// prettier-ignore
export const PACKAGE_FIXES: readonly PackageFix[] = [
  // Templates. ejs looks for each include even when its cache is on, so only its reads have a fix.
  ['ejs pug', FILE_READ, "Turn on the template cache: pass cache: true, or in Express set NODE_ENV=production or enable 'view cache'."],
  ['eta', FILE_READ, 'Create one Eta instance with cache: true, and reuse it.'],
  ['nunjucks', FILE_LOOKUP_OR_READ, 'Create one nunjucks Environment and reuse it, with noCache off, so that each template is read once.'],
  ['liquidjs', FILE_LOOKUP_OR_READ, 'Create one Liquid engine with cache: true, and use await engine.renderFile().'],
  ['express', /^fs\.statSync$/, "Set NODE_ENV=production or enable 'view cache', so that Express looks for each view once.", 'innermost'],
  ['handlebars pug', NO_API, 'If the template is compiled on each request, call compile() once and reuse the function that it returns.'],
  // Loggers
  ['pino sonic-boom', FILE_WRITE, 'Give the log destination sync: false, as in pino.destination({ sync: false }). A crash can then lose the last lines.'],
  ['log4js', FILE_WRITE, "Use log4js's 'file' appender instead of 'fileSync'."],
  ['electron-log', FILE_WRITE, 'Set log.transports.file.sync = false before the first line is logged.'],
  ['winston pino bunyan log4js', DATA_WORK, 'Log less: an id or a summary in place of a large object, and fewer lines in a loop.', 'outermost'],
  // Passwords, keys and IDs
  ['bcrypt', /^$|^bcrypt\./, 'Use await bcrypt.hash() and bcrypt.compare() instead of their Sync forms.'],
  ['bcryptjs', NO_API, 'bcryptjs holds the event loop even when awaited. Use await hash() and compare() of the native bcrypt package.'],
  ['node-forge', /^crypto\.(generateKeyPair|pbkdf2)Sync$/, "Pass a callback to forge's generateKeyPair() or pbkdf2().", 'outermost'],
  ['uuid nanoid', /^crypto\.randomFillSync$/, 'The ID generator is refilling its pool of random bytes, which is normally brief. If it is brief here, add an ignore rule for the package.'],
  // Schemas and JSON
  ['ajv', NO_API, 'If the schema is compiled on each request, keep one Ajv instance, call compile() once and reuse the function that it returns.'],
  ['fast-json-stringify', NO_API, 'If the serializer is built on each request, build it once for each schema and reuse it.'],
  ['express body-parser fastify secure-json-parse', /^JSON\./, LARGE_JSON, 'innermost'],
  // Databases. A query's rows become objects on the event loop, however the query is awaited.
  ['mongoose', DATA_WORK, 'Handle fewer documents at a time, with a limit, pages or a cursor. For results that you only read, get plain objects with lean().'],
  ['typeorm', DATA_WORK, 'Handle fewer rows at a time, with a limit, pages or fewer joined relations. For results that you only read, get plain rows with getRawMany().'],
  ['sequelize', DATA_WORK, 'Handle fewer rows at a time, with a limit, pages or fewer includes. For results that you only read, get plain rows with raw: true.'],
  ['@prisma/client @mikro-orm/core drizzle-orm objection knex pg postgres mysql mysql2 mongodb', DATA_WORK, 'Read or write fewer rows and columns at a time, with a limit, pages or a cursor.', 'outermost'],
  ['better-sqlite3', /^$|^better-sqlite3\./, 'better-sqlite3 runs each query synchronously. Make the query faster, or run it in a worker thread.'],
  // Spreadsheets and archives
  ['xlsx', /^$|^fs\.(read|write)FileSync$/, 'xlsx parses and builds a workbook in one synchronous step. Do it in a worker thread.'],
  ['exceljs', NO_API, 'Process large workbooks row by row, with stream.xlsx.WorkbookReader or WorkbookWriter.'],
  ['csv-parse csv-stringify', NO_API, `Use the stream API and feed it small pieces, with ${YIELD} between them, instead of all the data in one call.`, 'outermost'],
  ['adm-zip', /^zlib\./, "Use adm-zip's readFileAsync(), extractAllToAsync(), toBufferPromise() or writeZipPromise().", 'outermost'],
  ['fflate', NO_API, "For large data use fflate's callback functions, such as gzip() for gzipSync(). They run in another thread.", 'outermost'],
  // Files and processes
  ['fs-extra', ANY_FS, "Await the fs-extra function of the same name without 'Sync'.", 'outermost'],
  ['glob tinyglobby', ANY_FS, 'Use await glob() instead of its synchronous form.', 'outermost'],
  ['rimraf', ANY_FS, 'Use await rimraf() (version 4 or later) instead of its synchronous form.', 'outermost'],
  ['execa', SPAWN, 'Use await execa() instead of its synchronous form.', 'outermost'],
  ['cross-spawn', SPAWN, "Use spawn() instead of spawn.sync(), and wait for its 'close' event.", 'outermost'],
  ['esbuild', /^(Atomics\.wait|child_process\.execFileSync)$/, 'Use await esbuild.build() or esbuild.transform() instead of their Sync forms.', 'outermost'],
];
