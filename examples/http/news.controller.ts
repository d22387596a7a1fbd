// news.controller.ts
import { EventEmitter, once } from 'node:events';
import { Controller, Get } from '@nestjs/common';
import { ApplicationLifetime } from 'nestjs-ordered-lifecycle';

@Controller('news')
export class NewsController {
  readonly news = new EventEmitter();

  constructor(private readonly lifetime: ApplicationLifetime) {}

  @Get()
  poll() {
    return once(this.news, 'item', { signal: this.lifetime.stopping }).catch(() => []);
  }
}
