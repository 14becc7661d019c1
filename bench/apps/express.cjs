const { cpuMs } = require('./tool.cjs');
const express = require('express');

const products = Array.from({ length: 20 }, (_, id) => ({ id, name: `Product ${id}` }));
const server = express()
  .post('/orders/:id', express.json(), async (req, res) => {
    await new Promise(setImmediate);
    res.json({ id: req.params.id, order: req.body, products });
  })
  .listen(0, '127.0.0.1', () => process.send({ port: server.address().port }));
// Its connections wait while other processes take their turns.
server.keepAliveTimeout = 0;

process.on('message', () => process.send({ cpuMs: cpuMs() }));
