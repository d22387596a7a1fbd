import { once } from 'node:events';
import { connect } from 'node:net';
import { Controller } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MessagePattern, Transport } from '@nestjs/microservices';
import { OrderedLifecycleModule } from '../lib/index.js';
import { freePorts } from '../test/harness/ports.js';
import { Program } from '../test/harness/program.js';
import { defineModule } from './apps.js';
import { interleave, median, printRatio, printRatioHeading, timed } from './report.js';

const TARGET = 2000;

/** Opens the sockets, sends the requests on each, and prints how many were answered. */
export async function runClients(port: number, sockets: number, inFlight: number): Promise<void> {
  const request = JSON.stringify({ pattern: 'held', data: null, id: '1' });
  const closed: Promise<unknown>[] = [];
  let answers = 0;
  for (let index = 0; index < sockets; index++) {
    const socket = connect({ host: '127.0.0.1', port });
    await once(socket, 'connect');
    socket.on('data', (data) => (answers += String(data).split('#').length - 1));
    socket.write(`${request.length}#${request}`.repeat(inFlight));
    closed.push(once(socket, 'close'));
  }
  await Promise.all(closed);
  console.log(`answered ${answers}.`);
}

/** The handlers are let go 100 ms into the close, and the time includes their replies. */
async function closeTime(sockets: number, inFlight: number): Promise<number> {
  let [begun, allBegun, release] = [0, (): void => {}, (): void => {}];
  const busy = new Promise<void>((resolve) => (allBegun = resolve));
  const released = new Promise<void>((resolve) => (release = resolve));
  @Controller()
  class Messages {
    @MessagePattern('held')
    async held(): Promise<number> {
      if (++begun === sockets * inFlight) allBegun();
      await released;
      return 1;
    }
  }
  const [port] = await freePorts(1);
  const root = defineModule('AppModule', {
    imports: [OrderedLifecycleModule.forRoot()],
    controllers: [Messages],
  });
  const options = { host: '127.0.0.1', port };
  const app = await NestFactory.createMicroservice(root, {
    logger: false,
    transport: Transport.TCP,
    options,
  });
  await app.listen();
  const clients = Program.compiled('bench/drain-clients', [port, sockets, inFlight].map(String));
  await Promise.race([busy, clients.waitFor(/answered/)]);

  setTimeout(release, 100);
  const time = await timed(() => app.close());
  await clients.waitFor(new RegExp(`answered ${sockets * inFlight}\\.`));
  return time;
}

export async function measureDrain(): Promise<void> {
  printRatioHeading(
    'The close of a TCP microservice whose sockets are all busy',
    '1,000 sockets',
    '10,000',
  );
  for (const inFlight of [1, 10]) {
    const results = await interleave(
      { pairs: 3, warmUps: 0 },
      () => closeTime(1000, inFlight),
      () => closeTime(10_000, inFlight),
    );
    const verdict = median(results.subject) <= TARGET ? 'met' : 'MISSED';
    printRatio(`${inFlight} in flight on each (2 s: ${verdict})`, results, 'ms', { atMost: 12 });
  }
}
