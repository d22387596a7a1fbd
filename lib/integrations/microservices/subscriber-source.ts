import type { DrainLimit } from '../../entrances/entrance.js';
import { type Subscriber, SubscriberDrain } from '../subscriber-drain.js';
import { type Route, type TransportServer, TransportSource } from './transport-source.js';

/** A transport whose broker pushes messages until the client unsubscribes: Redis, NATS, RabbitMQ and MQTT. */
export abstract class SubscriberSource<
  Server extends TransportServer,
> extends TransportSource<Server> {
  protected abstract readonly subscriber: Subscriber;
  private currentDrain?: SubscriberDrain;

  get isBusy(): boolean {
    return this.currentDrain?.isBusy === true;
  }

  override cut(): void {
    super.cut();
    this.currentDrain?.cut();
  }

  protected drainTransport({ signal }: DrainLimit): Promise<void> {
    return this.subscriberDrain.run(signal);
  }

  protected override receive(route: Route, self: unknown, args: unknown[]): unknown {
    if (this.entrance.isClosed && route.admission.isOpen) {
      this.subscriberDrain.expectAnswer(route.name);
    }
    return super.receive(route, self, args);
  }

  protected override refuse(route: Route, args: readonly unknown[]): unknown {
    const isStopping = this.app.gate.state.stopping.aborted;
    if (isStopping && !route.isEvent) this.subscriberDrain.expectAnswer(route.name);
    return super.refuse(route, args);
  }

  /** Whether a call of the handler ends with something that has to reach the broker. */
  protected isAnswered({ isEvent }: Route): boolean {
    return !isEvent;
  }

  protected get subscriberDrain(): SubscriberDrain {
    return (this.currentDrain ??= new SubscriberDrain(this.entrance, this.subscriber, (name) =>
      this.routes.some((route) => route.name === name && this.isAnswered(route)),
    ));
  }
}
