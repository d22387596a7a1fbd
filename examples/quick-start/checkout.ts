// checkout.ts
import { Injectable } from '@nestjs/common';
import { CollectionOrder, OrderedCollection } from 'nestjs-ordered-lifecycle';

@CollectionOrder('steps', 1)
@Injectable()
export class Validate {}

@CollectionOrder('steps', 2)
@Injectable()
export class Save {}

@Injectable()
export class Checkout {
  constructor(@OrderedCollection('steps') readonly steps: readonly object[]) {} // [Validate, Save]
}
