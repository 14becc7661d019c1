import net from 'node:net';
import { atEnd } from './cleanup.js';

export const repeat = (count, ...routes) => Array(count).fill(routes).flat();

/** Sends the requests in one write, so that the server reads them in one turn. Resolves once all are answered. */
export async function sendInOneWrite({ url }, routes) {
  const socket = net.connect(new URL(url).port, '127.0.0.1');
  atEnd(() => socket.destroy());
  socket.write(routes.map((route) => `GET /${route} HTTP/1.1\r\nHost: a\r\n\r\n`).join(''));
  let answers = '';
  for await (const chunk of socket)
    if ((answers += chunk).split('HTTP/1.1 200').length > routes.length) return;
}
