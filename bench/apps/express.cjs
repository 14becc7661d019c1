const { cpuMs } = require('./tool.cjs');
const express = require('express');
const fs = require('node:fs');

const products = Array.from({ length: 20 }, (_, id) => ({ id, name: `Product ${id}` }));
let callMs = 0;

const ROUTES = {
  healthy() {},
  one: () => fs.existsSync(__filename),
  ten() {
    fs.existsSync(__filename);
    fs.existsSync(__filename);
    fs.existsSync(__filename);
    fs.existsSync(__filename);
    fs.existsSync(__filename);
    fs.existsSync(__filename);
    fs.existsSync(__filename);
    fs.existsSync(__filename);
    fs.existsSync(__filename);
    fs.existsSync(__filename);
  },
  // About a millisecond.
  busy() {
    let sum = 0;
    for (let step = 1; step < 150_000; step++) sum += Math.log(step);
    return sum;
  },
};

const server = express()
  .get('/stream', (req, res) => res.write(':\n\n'))
  .post('/:route/:id', express.json(), async (req, res) => {
    const startedAt = performance.now();
    ROUTES[req.params.route]();
    callMs += performance.now() - startedAt;
    if (req.params.route !== 'busy') await new Promise(setImmediate);
    res.json({ id: req.params.id, order: req.body, products });
  })
  .listen(0, '127.0.0.1', () => process.send({ port: server.address().port }));
// Its connections wait while other processes take their turns.
server.keepAliveTimeout = 0;

process.on('message', () => process.send({ cpuMs: cpuMs(), callMs }));
