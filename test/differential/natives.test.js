// The natives and addon functions that are wrapped as evidence for stalls.
import { expect, test } from 'vitest';
import { compare } from './compare.js';

const PRELUDE = `
  const [crypto, v8, vm, util] = [require('crypto'), require('v8'), require('vm'), require('util')];
  const { start, note } = require('subject');
  const show = (label, value) => console.log(label, util.inspect(value, { depth: 3, breakLength: Infinity, sorted: true }).replace(/External: \\w+/, 'External'));
  const attempt = (run) => {
    try { return run(); } catch (error) { return ['threw', error.name, error.code, error.message]; }
  };
  const isConstructor = (fn) => attempt(() => Reflect.construct(Object, [], fn) && true) === true;
  function showShape(target, key) {
    const { value, ...flags } = Object.getOwnPropertyDescriptor(target, key);
    const kinds = [isConstructor(value), Object.getPrototypeOf(value) === Function.prototype];
    show(key, [flags, kinds, Object.getOwnPropertyDescriptors(value)]);
  }`;

test('every function that is replaced keeps its name, length, properties and place', async () => {
  const { stdout, stderr, plain, watched } = await compare(`${PRELUDE}
    const classes = 'Hash Hmac Cipheriv Decipheriv DiffieHellman DiffieHellmanGroup Sign Verify'.split(' ');
    const targets = {
      JSON, Intl, Buffer, v8, crypto, Atomics, fs: require('fs'), zlib: require('zlib'), child_process: require('child_process'),
      ...Object.fromEntries([Buffer, Date, Number, MessagePort, vm.Script, require('child_process').ChildProcess, ...classes.map((name) => crypto[name])].map((each, index) => [each.name + '#' + index, each.prototype])),
    };
    const places = Object.entries(targets).flatMap(([name, target]) =>
      Object.entries(Object.getOwnPropertyDescriptors(target)).filter(([, { value }]) => typeof value === 'function').map(([key]) => [name, target, key]));
    places.push(['globalThis', globalThis, 'structuredClone'], ...['_kill', 'reallyExit', 'dlopen'].map((key) => ['process', process, key]));
    const before = places.map(([, target, key]) => target[key]);
    const replaced = () => places.filter(([, target, key], index) => target[key] !== before[index]).map(([name, , key]) => name.replace(/#.*/, '#') + '.' + key);
    const Sentry = start({}, { defaultIntegrations: false });
    for (const [, target, key] of places) showShape(target, key);
    for (const target of Object.values(targets)) show('keys', Reflect.ownKeys(target).map(String).join());
    note(replaced());
    Sentry.close().then(() => show('after close', replaced()));`);
  expect(stderr).toBe('');
  expect(stdout).toContain('after close []');
  expect(plain.notes).toEqual([[]]);
  expect(watched.notes[0]).toEqual(
    expect.arrayContaining([
      ...'JSON.parse globalThis.structuredClone v8.serialize Buffer.concat Buffer#.toString'.split(' '),
      ...'ChildProcess#.spawn MessagePort#.postMessage Date#.toLocaleString Intl.Collator'.split(' '),
      ...'crypto.sign Sign#.sign Script#.runInContext process._kill fs.readFileSync'.split(' '),
    ]),
  );
});

test('natives give the same results and errors, with any `this`, with `new` and as base classes', async () => {
  const { stdout, watched } = await compare(`${PRELUDE}
    const originals = [JSON.parse, Intl.NumberFormat];
    const madeBefore = new Intl.NumberFormat('en');
    start();
    note([JSON.parse, Intl.NumberFormat].map((now, index) => now !== originals[index]));
    const date = new Date(0), utc = { timeZone: 'UTC' }, key = Buffer.alloc(16);
    const pair = crypto.generateKeyPairSync('rsa', { modulusLength: 1024 });
    const cases = [
      () => JSON.parse('{"a":[1]}', function (name, value) { return name === '0' ? [this.length, value] : value; }),
      () => ['1', '2'].map(JSON.parse), () => JSON.parse(), () => JSON.parse('{'), () => new JSON.parse('1'),
      () => JSON.stringify({ a: 1n }), () => JSON.stringify({ a: date }, null, 1),
      () => structuredClone(new Map([[1, date]])), () => structuredClone(), () => structuredClone(undefined), () => structuredClone(Symbol('a')),
      () => { const bytes = new ArrayBuffer(4); return [structuredClone(bytes, { transfer: [bytes] }), bytes.byteLength]; },
      () => v8.deserialize(v8.serialize(new Set([1n]))), () => v8.deserialize(key),
      () => Buffer.concat([key, key], 20), () => Buffer.concat('a'), () => new Buffer.concat([key]),
      () => [key.toString('hex', 1, 3), \`\${Buffer.from('a')}\`, Buffer.from('b').toLocaleString()], () => key.toString('nope'),
      () => Buffer.prototype.toString.call(new Uint8Array([97])), () => Buffer.prototype.toString.call(null),
      () => [date.toLocaleString('de', utc), date.toLocaleDateString('en', utc), date.toLocaleTimeString('en', utc)],
      () => Date.prototype.toLocaleString.call({}), () => date.toLocaleString('not a locale'),
      () => [(1234.5).toLocaleString('de'), [1000, 2000].toLocaleString('en')], () => Number.prototype.toLocaleString.call('1'),
      () => [madeBefore instanceof Intl.NumberFormat, madeBefore.constructor === Intl.NumberFormat],
      () => { const legacy = Object.create(Intl.NumberFormat.prototype); return [Intl.NumberFormat.call(legacy, 'de') === legacy, legacy.format(1.5)]; },
      ...'DateTimeFormat NumberFormat Collator RelativeTimeFormat PluralRules ListFormat DisplayNames'.split(' ').flatMap((name) => {
        const Base = Intl[name], options = name === 'DisplayNames' ? { type: 'region' } : {};
        class Derived extends Base { own = 1; }
        const facts = (made) => [made, made instanceof Base, made instanceof Derived, made.constructor === Base, made.resolvedOptions().locale];
        return [() => facts(new Base('de', options)), () => facts(Base('de', options)), () => facts(new Derived('de', options)), () => Derived.supportedLocalesOf('de'), () => new Base('not a locale')];
      }),
      () => { const hash = crypto.createHash('md5'); return [hash.update('a') === hash, hash.digest('hex'), attempt(() => hash.update('b'))]; },
      () => { class Salted extends crypto.Hash { update(text) { return super.update('salt' + text); } } return new Salted('md5').update('a').digest('hex'); },
      () => crypto.createHmac('md5', key).update('a').digest('hex'), () => crypto.hash('md5', 'a'), () => crypto.hash('nope', 'a'),
      () => crypto.createDecipheriv('aes-128-ctr', key, key).update(crypto.createCipheriv('aes-128-ctr', key, key).update('a')),
      () => crypto.verify('sha256', key, pair.publicKey, crypto.sign('sha256', key, pair.privateKey)), () => crypto.createPrivateKey('no'),
      () => crypto.createVerify('sha256').update('a').verify(pair.publicKey, crypto.createSign('sha256').update('a').sign(pair.privateKey)),
      () => [crypto.privateDecrypt(pair.privateKey, crypto.publicEncrypt(pair.publicKey, key)), crypto.publicDecrypt(pair.publicKey, crypto.privateEncrypt(pair.privateKey, key))],
      () => { const [a, b] = [1, 2].map(() => crypto.getDiffieHellman('modp2')); const [x, y] = [a.generateKeys(), b.generateKeys()]; return a.computeSecret(y).equals(b.computeSecret(x)); },
      () => { const { port1, port2 } = new MessageChannel(); port1.postMessage(date); return [require('worker_threads').receiveMessageOnPort(port2), attempt(() => port1.postMessage()), attempt(() => port1.postMessage.call({}, 1))]; },
      () => vm.runInNewContext('a + 1', { a: 1 }, { timeout: 60_000 }), () => vm.runInThisContext('for (;;);', { timeout: 10 }),
      () => Error.stackTraceLimit,
    ];
    cases.forEach((run, index) => show(index, attempt(run)));
    util.promisify(crypto.sign)('sha256', key, pair.privateKey).then(({ length }) => {
      show('signed', length);
      require('child_process').exec('echo child', (error, text) => show('spawned', [error, text.replace('\\r', '')]));
    });`);
  expect(stdout).toMatch(/^0 \{ a: \[ \[ 1, 1 \] \] \}\n[^]*\nsigned 128\nspawned \[ null, 'child\\n' \]\n$/);
  expect(watched.notes).toEqual([[true, true]]);
});

test.each([
  ['before', 'load(), start();'],
  ['after', 'start(), load();'],
])('the bcrypt addon, loaded %s init, works as ever', async (_, setUp) => {
  const { stdout, plain, watched } = await compare(`${PRELUDE}
    let bcrypt, addon;
    function load() {
      bcrypt = require('bcrypt');
      addon = Object.values(require.cache).find(({ id }) => id.endsWith('.node')).exports;
    }
    ${setUp}
    note(Object.values(addon).some((fn) => !Function.prototype.toString.call(fn).includes('[native code]')));
    for (const key of Reflect.ownKeys(addon)) showShape(addon, key);
    const salt = '$2b$04$' + 'a'.repeat(22), hash = bcrypt.hashSync('secret', salt);
    const cases = [
      () => hash, () => bcrypt.compareSync('secret', hash), () => bcrypt.compareSync('wrong', hash), () => bcrypt.getRounds(hash),
      () => bcrypt.hashSync('secret', 'no salt'), () => addon.encrypt_sync(), () => addon.get_rounds.call(null, hash),
      () => new addon.get_rounds(hash) instanceof addon.get_rounds,
      () => { class Derived extends addon.get_rounds {} return new Derived(hash); },
    ];
    cases.forEach((run, index) => show(index, attempt(run)));
    bcrypt.compare('secret', hash).then((isSame) => show('async', isSame));`);
  expect(stdout).toMatch(/\n1 true\n2 false\n3 4\n4 \[ 'threw'[^]*async true\n$/);
  expect([plain.notes, watched.notes]).toEqual([[false], [true]]);
});
