import { once } from 'node:events';
import { connect } from 'node:net';
import { Controller, type INestMicroservice } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern, Transport } from '@nestjs/microservices';
import { freePorts } from '../test/harness/ports.js';
import { defineModule } from './apps.js';
import { importsFor, type Setup } from './setups.js';

const IN_FLIGHT = 50;
const REQUEST = JSON.stringify({ pattern: 'empty', data: null, id: '1' });
const FRAME = `${REQUEST.length}#${REQUEST}`;
const DELIMITER = '#'.charCodeAt(0);

@Controller()
class Messages {
  @MessagePattern('empty')
  empty(): number {
    return 1;
  }
}

export async function startTcpApp(setup: Setup): Promise<{ app: INestMicroservice; port: number }> {
  const [port] = await freePorts(1);
  const root = defineModule('AppModule', {
    imports: importsFor(setup),
    controllers: [Messages],
  });
  const app = await NestFactory.createMicroservice(root, {
    logger: false,
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port },
  });
  await app.listen();
  return { app, port };
}

export interface TcpClient {
  readonly ask: (count: number) => Promise<void>;
  readonly close: () => void;
}

/** Writes Nest's frames itself. With `ClientProxy`, the client would be what limits the rate. */
export async function connectTcp(port: number): Promise<TcpClient> {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true });
  await once(socket, 'connect');

  const ask = (count: number): Promise<void> =>
    new Promise((resolve, reject) => {
      let [unsent, unanswered] = [count, count];
      const send = (wanted: number): void => {
        const frames = Math.min(wanted, unsent);
        unsent -= frames;
        if (frames > 0) socket.write(FRAME.repeat(frames));
      };
      const onClose = (): void => reject(new Error('The microservice closed the connection.'));
      const onData = (data: Buffer): void => {
        const replies = data.reduce((sum, byte) => sum + Number(byte === DELIMITER), 0);
        send(replies);
        if ((unanswered -= replies) > 0) return;
        socket.off('data', onData).off('close', onClose);
        resolve();
      };
      socket.on('data', onData).on('close', onClose);
      send(IN_FLIGHT);
    });
  return { ask, close: () => socket.destroy() };
}
