import { Injectable, Module } from '@nestjs/common';
import { CollectionOrder, type OrderedMember } from 'nestjs-ordered-lifecycle';

@CollectionOrder('carriers', 10)
@Injectable()
class Post {}

@CollectionOrder('carriers', 20)
@Injectable()
class Courier implements OrderedMember {
  getCollectionOrder() {
    return process.env.PREFERRED_CARRIER === 'courier' ? 0 : undefined;
  }
}

@Module({ providers: [Post, Courier] })
export class CarriersModule {}
