import { Controller, Get, Post, Res, Sse, StreamableFile } from '@nestjs/common';
import { interval } from 'rxjs';
import { map } from 'rxjs/operators';
import { Journal } from './components.js';
import { type HttpAppSpec, listen } from './http.js';
import { gate } from './time.js';

export const DOWNLOAD_SIZE = 32 * 1024 * 1024;

/** An app with a database in a low phase, and a route whose answer the test releases. */
export async function startWebApp(spec: HttpAppSpec) {
  const journal = new Journal();
  const [entered, released] = [gate(), gate()];

  @Controller()
  class Routes {
    @Get('quick')
    quick() {
      return 'quick';
    }

    @Get('held')
    async held() {
      entered.open();
      await released.opened;
      journal.calls.push('answer');
      return 'held';
    }

    @Get('held-file')
    async heldFile() {
      return new StreamableFile(Buffer.from(await this.held()));
    }

    @Post('upload')
    upload() {
      return 'stored';
    }

    @Get('download')
    download() {
      return new StreamableFile(Buffer.alloc(DOWNLOAD_SIZE));
    }

    @Sse('events')
    events() {
      return interval(5).pipe(map((data) => ({ data: { data } })));
    }

    @Get('raw-events')
    rawEvents(@Res() reply: any) {
      const response = reply.raw ?? reply;
      response.writeHead(200, { 'Content-Type': 'text/event-stream' });
      response.write('data: 1\n\n');
    }
  }

  const providers = [
    journal.component('Db', -1),
    journal.component('Worker', 1000),
    ...(spec.providers ?? []),
  ];
  const web = await listen({
    ...spec,
    controllers: [Routes, ...(spec.controllers ?? [])],
    providers,
  });
  journal.take();

  /** Calls `close()`, and resolves once the drain has begun. */
  const beginClose = async () => {
    const draining = gate();
    web.processor.events$.subscribe(
      (event) => event.type === 'component-stopping' && event.phase === 2000 && draining.open(),
    );
    const closed = web.app.close();
    await draining.opened;
    return { closed };
  };
  return { ...web, journal, beginClose, entered: entered.opened, release: released.open };
}
