import { once } from 'node:events';
import { connect } from 'node:net';
import { onCleanup } from './cleanup.js';

/** A client that writes HTTP by hand. */
export async function openSocket(port: number, host = '127.0.0.1') {
  const socket = connect(port, host);
  onCleanup(() => socket.destroy());
  await once(socket, 'connect');

  let received = '';
  socket.on('data', (chunk) => (received += chunk)).on('error', () => {});
  const closed = new Promise<string>((resolve) => socket.on('close', () => resolve(received)));
  const receive = async (text: string) => {
    while (!received.includes(text)) await once(socket, 'data');
  };
  return { socket, closed, receive };
}

export const rawGet = (path: string) => `GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`;
