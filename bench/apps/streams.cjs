// Holds event streams open until their server ends. In a process of its own, since each has a limit on open files.
const { once } = require('node:events');
const net = require('node:net');

const [port, count] = process.argv.slice(2).map(Number);

function open() {
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  socket.on('close', () => process.exit()).write('GET /stream HTTP/1.1\r\nHost: a\r\n\r\n');
  return once(socket, 'data');
}

async function openAll() {
  for (let opened = 0; opened < count; opened += 100) await Promise.all(Array.from({ length: 100 }, open));
  process.send({});
}

openAll();
