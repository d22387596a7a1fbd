import { Controller, Get, ServiceUnavailableException } from '@nestjs/common';
import { LifecycleProcessor } from 'nestjs-ordered-lifecycle';

@Controller('health')
export class HealthController {
  constructor(private readonly lifecycle: LifecycleProcessor) {}

  @Get()
  ready(): { status: 'ready' } {
    if (!this.lifecycle.isRunning()) throw new ServiceUnavailableException('Not ready');
    return { status: 'ready' };
  }

  /** Stays up during a shutdown, so that no probe has the process killed while it drains. */
  @Get('live')
  live(): { status: 'alive' } {
    return { status: 'alive' };
  }
}
