import { describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { Phases } from 'nestjs-ordered-lifecycle';
import { Journal } from '../../support/components.js';
import { listen } from '../../support/http.js';
import { log } from '../../support/log.js';
import { gate } from '../../support/time.js';

function routesOf(answer: () => unknown, inject: unknown[]) {
  @Controller()
  class Routes {
    @Get()
    get() {
      return answer();
    }
  }
  Reflect.defineMetadata('design:paramtypes', inject, Routes);
  return Routes;
}

describe.each([false, true])('a component that a controller injects (%s)', (isInjected) => {
  it('can answer a long poll from its stop() in Phases.HTTP', async () => {
    const [polling, news] = [gate(), gate<string>()];
    const Feed = new Journal().component('Feed', Phases.HTTP, { stop: () => news.open('bye') });
    const poll = () => (polling.open(), news.opened);
    const { app, get } = await listen({
      providers: [Feed],
      controllers: [routesOf(poll, isInjected ? [Feed] : [])],
    });
    const answer = get('/');
    await polling.opened;
    await app.close();
    expect([(await answer).body, log.warnings]).toEqual(['bye', []]);
  });

  it('stops with the port open if it is above that phase', async () => {
    let body: string | undefined;
    const Registration = new Journal().component('Registration', Phases.HTTP + 1, {
      stop: async () => ({ body } = await web.get('/', { agent: false })),
    });
    const web = await listen({
      providers: [Registration],
      controllers: [routesOf(() => 'open', isInjected ? [Registration] : [])],
    });
    await web.app.close();
    expect(body).toBe('open');
  });
});
