import { intercept } from '../../common/intercept.js';
import type { TimeLimit } from '../../entrances/entrance.js';
import { AmqpConsumers, type Channel } from '../amqp-consumers.js';
import type { IntegrationContext } from '../integration.js';
import { SubscriberSource } from './subscriber-source.js';
import type { Route, TransportServer } from './transport-source.js';

interface RabbitServer extends TransportServer {
  setupChannel(channel: Channel, ...rest: unknown[]): unknown;
}

/** One queue feeds all handlers, so the queue is consumed only while all of them may run. */
export class RabbitSource extends SubscriberSource<RabbitServer> {
  static override readonly needs = ['setupChannel'];
  protected readonly subscriber: AmqpConsumers = new AmqpConsumers(
    this.entrance,
    this.held,
    () => ({
      name: this.routes.map(({ name }) => name).join(' and '),
      admission: this.admission,
      options: this.server.options?.queueOptions ?? {},
    }),
  );

  constructor(name: string, server: RabbitServer, app: IntegrationContext) {
    super(name, server, app);
    intercept(server, 'setupChannel', (setUp, args) => {
      this.subscriber.watch(args[0]);
      return setUp(...args);
    });
  }

  pause({ signal }: TimeLimit): Promise<void> {
    return this.subscriber.pause(signal);
  }

  protected override receive(route: Route, self: unknown, args: unknown[]): unknown {
    const isLastBeforePause = route.admission.isPaused && this.subscriber.isFinishing;
    return isLastBeforePause ? route.run(self, args) : super.receive(route, self, args);
  }

  protected override isAnswered(route: Route): boolean {
    return this.isAcknowledged || super.isAnswered(route);
  }

  protected override canBeReturned(route: Route, args: readonly unknown[]): boolean {
    return this.isAcknowledged || super.canBeReturned(route, args);
  }

  /** Nest's default is `noAck: true`. */
  private get isAcknowledged(): boolean {
    const { options = {} } = this.server;
    return 'noAck' in options && !options.noAck;
  }
}
