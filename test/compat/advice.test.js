// Does what each fix text says, with the real package, and requires that it then blocks no more.
import { beforeAll, expect, test } from 'vitest';
import { CATALOGUE } from '../../src/recording/calls/catalogue.ts';
import * as texts from '../../src/reporting/fix-texts.ts';
import { install, pack } from '../support/install.js';
import { appIn } from './host.js';

const PACKAGES =
  `ejs@7 pug@3 eta@3 nunjucks@3 liquidjs@10 express@5 handlebars@4 pino@10 log4js@6 electron-log@5 bcrypt@6
  node-forge@1 ajv@8 fast-json-stringify@6 exceljs@4 csv-parse@6 adm-zip@0.5 fflate@0.8 fs-extra@11 glob@11 rimraf@6
  mongoose@8 typeorm@0.3 sequelize@6 sql.js@1 pg-mem@3 execa@9 cross-spawn@7 esbuild@0.28`.split(/\s+/);

// Each row: part of a text, and code that gives the fixed function. That runs once before it is watched.
// prettier-ignore
const ADVICE = [
  ['await setImmediate()', `return async () => { for (let step = 0; step < 3; step++) await setImmediate(); };`],
  ['async generator', `async function* rows() { for (let row = 0; row < 3e5; row++) { if (row % 500 === 0) await setImmediate(); yield 'row'; } }
    return () => require('stream/promises').pipeline(rows, crypto.createHash('sha1').resume());`],
  ['{ depth: 1 }', `const quiet = new console.Console(new (require('stream').PassThrough)().resume()); return () => quiet.dir({ a: { b: { c: 1 } } }, { depth: 1 });`],
  ['as secureContext', `const tls = require('tls'); const secureContext = tls.createSecureContext({ ca: tls.rootCertificates.join('\\n') });
    return () => [1, 2, 3].map(() => tls.connect({ socket: new (require('stream').Duplex)({ read() {}, write() {} }), secureContext }).destroy());`],
  ['Intl formatter', `const euros = new Intl.NumberFormat('de'); return () => euros.format(1);`],
  ['crypto.getDiffieHellman()', `return () => crypto.getDiffieHellman('modp14').generateKeys();`],
  ['Pass a callback, so', `return () => promisify(crypto.randomBytes)(8);`],
  ["enable 'view cache'", `const app = require('express')().set('views', '.').enable('view cache'); return () => promisify(app.render).call(app, 'page.ejs');`],
  ['pass cache: true', `return () => [require('pug').renderFile('page.pug', { cache: true }), require('ejs').renderFile('page.ejs', {}, { cache: true })][1];`],
  ['Eta instance', `const eta = new (require('eta').Eta)({ views: '.', cache: true }); return () => eta.render('page.ejs');`],
  ['nunjucks Environment', `const { Environment, FileSystemLoader } = require('nunjucks'); const pages = new Environment(new FileSystemLoader('.', { noCache: false })); return () => pages.render('page.ejs');`],
  ['engine.renderFile()', `const engine = new (require('liquidjs').Liquid)({ cache: true }); return () => engine.renderFile('page.ejs');`],
  ['template is compiled', `const render = require('handlebars').compile('{{a}}'); return () => render({ a: 1 });`],
  ['pino.destination({ sync: false })', `const pino = require('pino'); const log = pino(pino.destination({ dest: 'pino.log', sync: false })); return () => log.info('a');`],
  ["'file' appender", `const log = require('log4js').configure({ appenders: { out: { type: 'file', filename: 'log4js.log' } }, categories: { default: { appenders: ['out'], level: 'info' } } }).getLogger(); return () => log.info('a');`],
  ['log.transports.file.sync = false', `const log = require('electron-log/node'); log.transports.console.level = false; log.transports.file.setAppName('a'); log.transports.file.resolvePathFn = () => 'electron.log'; log.transports.file.sync = false; return () => log.info('a');`],
  ...['await bcrypt.hash()', 'native bcrypt'].map((text) => [text, `const bcrypt = require('bcrypt'); return async () => bcrypt.compare('a', await bcrypt.hash('a', 4));`]),
  ["forge's", `const forge = require('node-forge'); return async () => [await promisify(forge.pbkdf2)('a', 'b', 9, 8, 'sha1'), await promisify(forge.pki.rsa.generateKeyPair)({ bits: 1024 })];`],
  ['one Ajv instance', `const isValid = new (require('ajv'))().compile({ type: 'number' }); return () => isValid(1);`],
  ['serializer', `const write = require('fast-json-stringify')({ type: 'number' }); return () => write(1);`],
  ['stream.xlsx.WorkbookReader', `const { WorkbookReader, WorkbookWriter } = require('exceljs').stream.xlsx;
    const book = new WorkbookWriter({ filename: 'a.xlsx' }); book.addWorksheet('a').addRow([1]).commit(); await book.commit();
    return async () => new WorkbookReader('a.xlsx', { worksheets: 'ignore' }).read();`],
  ['feed it small pieces', `return async () => { const parser = require('csv-parse').parse().resume(); for (const piece of ['a,b\\n', 'c,d\\n']) parser.write(piece), await setImmediate(); parser.end(); };`],
  ['readFileAsync()', `const Zip = require('adm-zip'); const made = new Zip(); made.addFile('a', Buffer.alloc(999)); const bytes = made.toBuffer();
    return async () => { const zip = new Zip(bytes); await new Promise((resolve) => zip.readFileAsync('a', resolve)); await zip.toBufferPromise(); };`],
  ['gzip() for gzipSync()', `return () => promisify(require('fflate').gzip)(new Uint8Array(9));`],
  ['lean()', `const mongoose = require('mongoose'); const Order = mongoose.model('Order', new mongoose.Schema({ total: Number }, { autoCreate: false, autoIndex: false }));
    Order.collection.find = () => ({ toArray: async () => [{ total: 1 }] }); return async () => assert.deepStrictEqual(await Order.find().lean(), [{ total: 1 }]);`],
  ['getRawMany()', `const { DataSource, EntitySchema } = require('typeorm'); const Order = new EntitySchema({ name: 'Order', columns: { id: { type: Number, primary: true } } });
    const source = await new DataSource({ type: 'sqljs', entities: [Order], synchronize: true }).initialize(); await source.manager.insert(Order, { id: 1 });
    return async () => assert.deepStrictEqual(await source.createQueryBuilder(Order, 'order').getRawMany(), [{ order_id: 1 }]);`],
  ['raw: true', `const { Sequelize } = require('sequelize'); const database = new Sequelize({ dialect: 'postgres', dialectModule: require('pg-mem').newDb().adapters.createPg(), logging: false });
    const Order = database.define('Order', {}, { timestamps: false }); await database.query('create table "Orders" (id int); insert into "Orders" values (1)');
    return async () => assert.deepEqual(await Order.findAll({ raw: true }), [{ id: 1 }]);`],
  ['fs-extra function', `return () => require('fs-extra').readJson('package.json');`],
  ['dns.resolve()', `const server = require('dgram').createSocket('udp4').bind(0, '127.0.0.1'); await require('events').once(server, 'listening');
    server.on('message', (query, from) => server.send(query.fill(0x83, 2, 4).fill(0x81, 2, 3), from.port, from.address));
    const dns = require('dns').promises; dns.setServers(['127.0.0.1:' + server.address().port]);
    return () => dns.resolve('partner.test').catch((error) => { if (error.code !== 'ENOTFOUND') throw error; });`],
  ['await glob()', `return () => require('glob').glob('*.ejs');`],
  ['await rimraf()', `return () => require('rimraf').rimraf('missing');`],
  ['await execa()', `const { execa } = await import('execa'); return () => execa('true');`],
  ['spawn.sync()', `return () => require('events').once(require('cross-spawn')('true'), 'close');`],
  ['esbuild.build()', `const esbuild = require('esbuild'); return async () => [await esbuild.transform('1'), await esbuild.build({ stdin: { contents: '1' }, write: false })];`],
];

const PRELUDE = `const { collectBlocking } = require('sentry-blocking-detection/testing');
  const [assert, fs, crypto, zlib, child_process] = ['assert', 'fs', 'crypto', 'zlib', 'child_process'].map((name) => require(name));
  const [{ promisify }, { setImmediate }] = [require('util'), require('timers/promises')];`;

let installed;
beforeAll(async () => {
  installed = await install([await pack(), ...PACKAGES]);
});

async function run(name, code) {
  const files = { 'package.json': '{}', 'page.ejs': 'a', 'page.pug': 'p a', 'app.js': `${PRELUDE}\n${code}` };
  const { stdout, stderr } = await appIn(installed, name, files).run();
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test.each(ADVICE.map((row, index) => [...row, index]))('"%s" works', async (_, code, index) => {
  const blocked = await run(
    `advice-${index}`,
    `(async () => { ${code} })().then(async (fixed) => {
    await fixed();
    const detections = await collectBlocking(fixed, { allow: { dependencyOneOffs: false } });
    console.log(JSON.stringify(detections.map(({ message }) => message)));
    process.exit();
  });`,
  );
  expect(blocked).toEqual([]);
});

test('every text that has code in it has a row above', () => {
  const all = [
    ...Object.values(texts).filter((text) => typeof text === 'string'),
    ...texts.NODE_WORK_FIXES.values(),
    ...texts.API_FIXES.map((fix) => fix[1]),
    ...texts.PACKAGE_FIXES.map((fix) => fix[2]),
  ];
  const withCode = all.filter((text) => text !== texts.UNSEEN_STALL && /\w\(|: true|= false/.test(text));
  expect(withCode.filter((text) => !ADVICE.some(([part]) => text.includes(part)))).toEqual([]);
  expect(ADVICE.filter(([part]) => !all.some((text) => text.includes(part)))).toEqual([]);
});

test("each function that the catalogue's advice names is there to be called", async () => {
  const named = CATALOGUE.flatMap((group) =>
    Object.entries(group.suggestions).flatMap(
      ([method, text]) => (group.target()[method] && /([\w.]+)\(\)/.exec(text)?.[1]) || [],
    ),
  );
  // With no arguments each refuses or does nothing, but a wrong name is "not a function".
  const missing = await run(
    'catalogue',
    `(async () => {
    const missing = [];
    for (const name of ${JSON.stringify(named)}) {
      const [fileHandle, dir] = [await fs.promises.open('page.ejs'), await fs.promises.opendir('.')];
      try { await eval(name + '()'); } catch ({ message }) { if (/is not (a function|defined)/.test(message)) missing.push(name); }
      await Promise.allSettled([fileHandle.close(), dir.close()]);
    }
    console.log(JSON.stringify(missing));
  })();`,
  );
  expect([missing, named.length > 50]).toEqual([[], true]);
});
