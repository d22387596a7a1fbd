import { Injectable, Module } from '@nestjs/common';
import { CollectionOrder, provideCollectionMember } from 'nestjs-ordered-lifecycle';

@CollectionOrder({ collection: 'readers', key: ['text/plain', 'text/csv'] })
@Injectable()
class TextReader {}

@Injectable()
class OcrReader {}

@Module({
  providers: [
    TextReader,
    OcrReader,
    provideCollectionMember(OcrReader, { collection: 'readers', key: 'image/png' }),
    provideCollectionMember(OcrReader, { collection: 'readers', key: 'image/jpeg' }),
  ],
})
export class ReadersModule {}
