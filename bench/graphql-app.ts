import { ApolloDriver } from '@nestjs/apollo';
import type { ModuleMetadata } from '@nestjs/common';
import { GraphQLModule, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { times } from './apps.js';

const ITEMS = times(500, () => ({}));

@Resolver('Item')
class Items {
  @Query('items')
  items(): object[] {
    return ITEMS;
  }

  @ResolveField('value')
  value(): Promise<number> {
    return Promise.resolve(1);
  }
}

export const GRAPHQL: ModuleMetadata = {
  imports: [
    GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs: 'type Item { value: Int! } type Query { items: [Item!]! }',
    }),
  ],
  providers: [Items],
};
