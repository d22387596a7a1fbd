import { expect, it } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { ClientProxyFactory, GrpcMethod, GrpcStreamMethod } from '@nestjs/microservices';
import { concat, defer, firstValueFrom, lastValueFrom, NEVER, type Observable, of } from 'rxjs';
import { toArray } from 'rxjs/operators';
import { freePorts } from '../harness/ports.js';
import { transportOptions } from '../harness/transports.js';
import { rejectionOf } from '../support/apps.js';
import { onCleanup } from '../support/cleanup.js';
import { beginClose, Scene } from '../support/entrances.js';
import { createHttpApp } from '../support/http.js';
import { log } from '../support/log.js';
import { gate, timeOf, useFakeTimers } from '../support/time.js';

const GRPC = 'gRPC microservice';

async function start(extra = {}) {
  const scene = new Scene();
  const streaming = [gate(), gate(), gate()];
  const item = (id: number) => scene.work().then(() => ({ id }));

  @Controller()
  class Work {
    @GrpcMethod('Work')
    request({ id }: { id: number }) {
      return item(id);
    }
    @GrpcMethod('Work')
    watch({ id }: { id: number }) {
      streaming[0].open();
      return id === 1
        ? concat(
            of({ id }),
            defer(() => item(2)),
          )
        : NEVER;
    }
    @GrpcStreamMethod('Work')
    upload(items: Observable<unknown>) {
      streaming[1].open();
      return lastValueFrom(items, { defaultValue: { id: 0 } }).catch(() => ({ id: 0 }));
    }
    @GrpcStreamMethod('Work')
    chat(items: Observable<unknown>) {
      streaming[2].open();
      return items;
    }
  }

  const options = transportOptions('grpc', (await freePorts(1))[0], 'work');
  Object.assign(options.options, extra);
  const app = await createHttpApp({
    controllers: [Work],
    providers: [scene.Db],
  });
  app.connectMicroservice(options);
  await (await app.startAllMicroservices()).init();
  const client: any = ClientProxyFactory.create(options);
  onCleanup(() => client.close());
  return { scene, app, streaming, service: client.getService('Work') };
}

it.each([false, true])(
  'a call and a finite stream finish, with gracefulShutdown %s',
  async (gracefulShutdown) => {
    const { scene, app, service, streaming } = await start({ gracefulShutdown });
    const reply = firstValueFrom(service.request({ id: 7 }));
    await scene.entered.opened;
    const stream = lastValueFrom(service.watch({ id: 1 }).pipe(toArray()));
    await streaming[0].opened;
    const { closed } = await beginClose(app, GRPC);
    scene.released.open();
    await closed;
    expect([await reply, await stream, scene.calls.at(-1)]).toEqual([
      { id: 7 },
      [{ id: 1 }, { id: 2 }],
      'stop Db',
    ]);
  },
);

it('endless streams in either direction fail, and do not hold the drain', async () => {
  const { app, service, streaming } = await start();
  const endless = concat(of({ id: 1 }), NEVER);
  const streams: Observable<unknown>[] = [
    service.watch({ id: 0 }),
    service.upload(endless),
    service.chat(endless),
  ];
  const errors = streams.map((stream) => rejectionOf(lastValueFrom(stream)));
  await Promise.all(streaming.map(({ opened }) => opened));
  useFakeTimers();
  await timeOf(app.close());
  const [watched] = await Promise.all(errors);
  expect(watched.code).toBe(14);
  expect(log.warnings.filter((line) => !/has cut a stream|^Still waiting/.test(line))).toEqual([]);
});
