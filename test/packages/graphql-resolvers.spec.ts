// How resolvers are counted, whoever executes the schema.
import { expect, it } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import {
  GraphQLModule,
  GraphQLSchemaHost,
  Mutation,
  Parent,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { graphql } from 'graphql';
import { Scene } from '../support/entrances.js';
import { stoppingOnce } from '../support/graphql.js';
import { listen } from '../support/http.js';
import { repeat } from '../support/links.js';
import { log } from '../support/log.js';
import { pass, sleep, timeOf, useFakeTimers } from '../support/time.js';

const typeDefs = `type Query { order: Order } type Mutation { first: Order, second: Order }
  type Order { next: Order, saved: String, built: String, broken: String, decorated: String }`;

async function start() {
  const scene = new Scene();
  const step = () => sleep(300).then(() => ({}));

  @Resolver('Order')
  class Orders {
    @Query('order')
    order() {
      return step();
    }
    @Mutation('first')
    first() {
      return step();
    }
    @Mutation('second')
    second() {
      return step();
    }
    @ResolveField('next')
    next() {
      return step();
    }
    @ResolveField('saved')
    saved() {
      return step().then(() => scene.calls.push('saved'));
    }
    @ResolveField('decorated')
    decorated(@Parent() order: unknown) {
      return order && this.saved();
    }
    /** Like the query of an ORM, it runs at each `then()`. */
    @ResolveField('built')
    built() {
      return { then: (resolve: any) => this.saved().then(resolve) };
    }
    @ResolveField('broken')
    broken() {
      return Promise.reject(new Error('no'));
    }
  }

  const imports = [GraphQLModule.forRoot({ driver: stoppingOnce(ApolloDriver), typeDefs })];
  const { app } = await listen({ imports, providers: [Orders, scene.component('Db', 1000)] });
  const { schema } = app.get(GraphQLSchemaHost);
  scene.take();
  useFakeTimers();
  return { app, scene, execute: (source: string) => graphql({ schema, source }) };
}

it.each([
  '{ order { next { next { saved } } } }',
  '{ order { decorated } }',
  '{ order { built } }',
  '{ order { broken saved } }',
  'mutation { first { __typename } second { saved } }',
])('%s is waited for to its last field, which runs once', async (source) => {
  const { app, scene, execute } = await start();
  void execute(source);
  await timeOf(app.close());
  expect([scene.calls, log.warnings]).toEqual([['saved', 'stop Db'], []]);
});

it('an app that keeps executing its own schema does not hold the drain', async () => {
  const { app, execute } = await start();
  repeat(100, () => execute('{ order { next { __typename } } }'));
  await pass(500, 100);
  expect([(await timeOf(app.close())) < 8000, log.losses]).toEqual([true, []]);
});
