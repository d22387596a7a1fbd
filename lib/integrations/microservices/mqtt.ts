import type { EventEmitter } from 'node:events';
import { intercept } from '../../common/intercept.js';
import { nextTurn } from '../../common/timers.js';
import { waitForNetwork } from '../../common/wait.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { HeldMessage } from '../../entrances/held-messages.js';
import type { IntegrationContext } from '../integration.js';
import { BROKER_SILENCE, type Subscriber } from '../subscriber-drain.js';
import { SubscriberSource } from './subscriber-source.js';
import type { Route, TransportServer } from './transport-source.js';

interface Packet {
  readonly cmd: string;
  readonly topic?: string;
  readonly qos?: number;
  readonly messageId?: number;
}

interface MqttClient extends EventEmitter {
  readonly connected: boolean;
  readonly stream?: { readonly bytesRead?: number };
  readonly options: {
    readonly clean?: boolean;
    readonly protocolVersion?: number;
    readonly properties?: { readonly sessionExpiryInterval?: number };
    resubscribe?: boolean;
  };
  subscribe(topic: string, options?: { readonly qos?: number }, ...rest: unknown[]): unknown;
  unsubscribe(topics: string[], callback: (error?: Error) => void): unknown;
  _sendPacket(packet: Packet, callback?: () => void, ...rest: unknown[]): void;
}

interface MqttServer extends TransportServer {
  readonly mqttClient: MqttClient;
  bindEvents(client: MqttClient, ...rest: unknown[]): unknown;
  handleMessage(
    topic: string,
    payload: unknown,
    client: unknown,
    packet?: Packet,
    ...rest: unknown[]
  ): Promise<unknown>;
}

/** The message that the client is reading, if it is to stay with the broker for now. */
interface Withheld {
  readonly packet: Packet;
  /** What Nest and the client were about to do with the message: handle it, and acknowledge it. */
  readonly steps: (() => unknown)[];
}

export class MqttSource extends SubscriberSource<MqttServer> {
  static override readonly needs = ['bindEvents', 'handleMessage'];
  protected override readonly needsWhenListening = ['mqttClient'];
  protected readonly subscriber: Subscriber = {
    unsubscribe: () => this.unsubscribe(),
    flush: () => this.ping(),
    isConnected: () => this.client?.connected === true,
    bytesRead: () => this.client?.stream?.bytesRead,
    keepsMessages: () => false,
  };
  /** The topics of the subscriptions, and whether the broker keeps their messages for the next process. */
  private readonly topics = new Map<string, { isKept: boolean }>();
  private readonly unacknowledged = new WeakSet<HeldMessage>();
  private client?: MqttClient;
  private withheld?: Withheld;
  private leftWithBroker = 0;
  private refusesRequests = false;
  private restoreHandleMessage?: () => void;

  constructor(name: string, server: MqttServer, app: IntegrationContext) {
    super(name, server, app);
    // The client exists by then, and has read nothing yet.
    intercept(server, 'bindEvents', (bindEvents, args) => {
      const client = (this.client = args[0]);
      const isLasting = hasLastingSession(client) && app.has(client, '_sendPacket');
      this.refusesRequests = false;
      if (isLasting) this.withholdAcknowledgements(client);
      const restore = intercept(client, 'subscribe', (subscribe, subscribeArgs) => {
        const [topic, options] = subscribeArgs;
        this.topics.set(topic, { isKept: isLasting && Number(options?.qos) > 0 });
        return subscribe(...subscribeArgs);
      });
      try {
        return bindEvents(...args);
      } finally {
        restore();
      }
    });
  }

  /**
   * A subscription whose messages the broker keeps has to stay, or the next process gets none of them.
   * Messages that were published with QoS 0 still arrive through it, until the connection is closed.
   */
  protected override async drainTransport(limit: DrainLimit): Promise<void> {
    const { signal } = limit;
    if (![...this.topics.values()].some(({ isKept }) => isKept)) return super.drainTransport(limit);
    await this.subscriberDrain.run(signal, async () => {
      this.refusesRequests = true;
      await this.entrance.finishBegun(signal);
      await nextTurn();
      // A promise that has resolved to an Observable goes on as that Observable.
      await this.entrance.finishBegun(signal);
      await nextTurn();
    });
    // With a broker that does not answer, Nest 12's close() would not end.
    await waitForNetwork(BROKER_SILENCE, signal, this.closeTransport());
    await this.entrance.finish(signal);
    this.entrance.giveBack(this.leftWithBroker, 'of its messages, which the broker keeps');
    this.leftWithBroker = 0;
  }

  /** A request that began now would find the connection closed when it has its reply. */
  protected override receive(route: Route, self: unknown, args: unknown[]): unknown {
    const isTooLate = this.refusesRequests && !route.isEvent;
    return isTooLate ? this.refuse(route, args) : super.receive(route, self, args);
  }

  /**
   * The client acknowledges a message as soon as it has read it. It must go on reading, or it misses
   * the answers to its pings. So the acknowledgement is kept back, and sent when the handler may run.
   */
  private withholdAcknowledgements(client: MqttClient): void {
    client.on('packetreceive', (packet: Packet) => this.inspect(packet));
    client.on('close', () => this.held.forget((message) => this.unacknowledged.has(message)));
    this.restoreHandleMessage?.();
    this.restoreHandleMessage = intercept(this.server, 'handleMessage', (handle, args) => {
      const { withheld } = this;
      if (!withheld || withheld.packet !== args[3]) return handle(...args);
      return new Promise((resolve) => withheld.steps.push(() => resolve(handle(...args))));
    });
    intercept(client, '_sendPacket', (send, args) => {
      const [packet, readOn] = args;
      const { withheld } = this;
      // With QoS 2, the broker gives a message up at the PUBREC, which comes before Nest sees the message.
      const isReceipt = packet.cmd === 'puback' || packet.cmd === 'pubrec';
      if (!isReceipt || withheld?.packet.messageId !== packet.messageId) return send(...args);
      withheld?.steps.push(() => send(packet));
      return readOn?.();
    });
  }

  private inspect(packet: Packet): void {
    this.withheld = undefined;
    if (packet.cmd !== 'publish' || !packet.qos) return;
    const route = this.routeOf(String(packet.topic));
    const admission = route?.admission ?? this.admission;
    if (admission.isOpen && !this.entrance.isClosed) return;

    const { steps } = (this.withheld = { packet, steps: [] } as Withheld);
    if (this.entrance.isClosed) return void this.leftWithBroker++;
    const message: HeldMessage = {
      name: route?.name ?? 'a message',
      admission,
      canBeReturned: true,
      isUnacknowledged: true,
      run: () => {
        // The app's own `customHandleAcks` may not have answered yet.
        if (this.withheld?.packet === packet) this.withheld = undefined;
        steps.forEach((step) => step());
      },
    };
    this.unacknowledged.add(message);
    this.held.add(message);
  }

  /** Where the broker keeps nothing, other replicas get the messages from now on. */
  private unsubscribe(): Promise<void> {
    const client = this.client as MqttClient;
    const topics = [...this.topics].flatMap(([topic, { isKept }]) => (isKept ? [] : topic));
    client.options.resubscribe = false;
    if (topics.length === 0 || !client.connected) return this.ping();
    return new Promise((resolve, reject) =>
      client.unsubscribe(topics, (error) => (error ? reject(error) : resolve())),
    );
  }

  private ping(): Promise<void> {
    const client = this.client as MqttClient;
    return new Promise((resolve, reject) => {
      if (!client.connected) return reject(new Error('The client is not connected.'));
      const onPacket = ({ cmd }: Packet): void => {
        if (cmd !== 'pingresp') return;
        client.off('packetreceive', onPacket);
        resolve();
      };
      client.on('packetreceive', onPacket)._sendPacket({ cmd: 'pingreq' });
    });
  }
}

/** In MQTT 5, a session with `clean: false` still ends with its connection, unless it has an expiry. */
function hasLastingSession({ options }: MqttClient): boolean {
  const expiry = Number(options.properties?.sessionExpiryInterval);
  return options.clean === false && (options.protocolVersion !== 5 || expiry > 0);
}
