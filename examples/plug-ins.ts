import { Injectable, Module } from '@nestjs/common';
import { ConfigModule, ConfigService } from '@nestjs/config';
import { CollectionOrder, defineCollection, OrderedCollection } from 'nestjs-ordered-lifecycle';

interface Channel {
  readonly name: string;
  readonly isEnabled: boolean;
}

const CHANNELS = defineCollection<Channel>('channels');

@CollectionOrder({ collection: CHANNELS, key: (it) => it.name, when: (it) => it.isEnabled })
@Injectable()
class SmsChannel implements Channel {
  readonly name = 'sms';
  readonly isEnabled: boolean;

  constructor(config: ConfigService) {
    this.isEnabled = config.get('SMS') === 'on';
  }
}

@Injectable()
export class Notifier {
  constructor(
    @OrderedCollection(CHANNELS, { as: 'map' }) readonly channels: ReadonlyMap<string, Channel>,
  ) {}
}

@Module({ imports: [ConfigModule], providers: [Notifier, SmsChannel] })
export class NotifierModule {}
