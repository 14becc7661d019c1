require('./tool.cjs');
const childProcess = require('node:child_process');
const crypto = require('node:crypto');
const fs = require('node:fs');
const http = require('node:http');
const { once } = require('node:events');
const { Worker } = require('node:worker_threads');
const bcrypt = require('bcrypt');

const spin = (ms) => {
  for (const end = Date.now() + ms; Date.now() < end;);
};
const bigJson = `[${'{"id":1,"name":"row"},'.repeat(3e6)}0]`;

const routes = {
  shortRead: () => fs.readFileSync(__filename),
  longHash: () => crypto.pbkdf2Sync('a', 'b', 1e6, 8, 'sha512'),
  childProcess: () => childProcess.execSync('sleep 0.7'),
  busyLoop: () => spin(700),
  backtracking: () => /^(a+)+$/.test(`${'a'.repeat(24)}!`),
  bigParse: () => JSON.parse(bigJson),
  async awaitLoop() {
    for (const end = Date.now() + 700; Date.now() < end;) await spin(1);
  },
  async addonCall() {
    await fs.promises.stat(__filename);
    return bcrypt.hashSync('a', 13);
  },
  async bigDigest() {
    await fs.promises.stat(__filename);
    return crypto.createHash('sha3-512').update(Buffer.alloc(2e8)).digest();
  },
  workerStall: () => once(new Worker('./worker.cjs'), 'message'),
  shortStall: () => spin(120),
  render: () => spin(40),
  login: () => new Promise((resolve) => crypto.pbkdf2('a', 'b', 3e5, 8, 'sha512', resolve)),
  quick: () => spin(1),
  async slices() {
    for (let slice = 0; slice < 50; slice++) await new Promise(setImmediate).then(() => spin(40));
  },
  endlessLoop: () => spin(Infinity),
  asyncRead: () => fs.promises.readFile(__filename),
  logging: () => console.log('request'),
  lazyRequire: () => require('./slow-module.cjs'),
  shortWork: () => spin(4),
};

const server = http
  .createServer(async (request, response) => {
    await routes[request.url.slice(1)]();
    response.end();
  })
  .listen(0, '127.0.0.1', () => process.send({ port: server.address().port }));
