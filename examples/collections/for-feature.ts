import { type DynamicModule, Inject, Injectable, Module } from '@nestjs/common';
import { CollectionOrder, provideCollectionMember } from 'nestjs-ordered-lifecycle';

@CollectionOrder('buckets')
@Injectable()
export class Bucket {
  constructor(@Inject('bucket name') readonly name: string) {}
}

@Module({})
class StorageModule {
  static forFeature(name: string): DynamicModule {
    return {
      module: StorageModule,
      providers: [
        Bucket,
        { provide: 'bucket name', useValue: name },
        provideCollectionMember(Bucket, { collection: 'buckets', key: name }),
      ],
    };
  }
}

@Module({ imports: [StorageModule.forFeature('avatars'), StorageModule.forFeature('invoices')] })
export class FilesModule {}
