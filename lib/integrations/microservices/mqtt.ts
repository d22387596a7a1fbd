import type { EventEmitter } from 'node:events';
import { type Handler, intercept } from '../../common/intercept.js';
import type { Admission } from '../../entrances/admissions.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { IntegrationContext } from '../integration.js';
import { drainSubscriber } from '../round-trip.js';
import { type TransportServer, TransportSource } from './transport-source.js';

interface Packet {
  readonly qos: number;
}

interface MqttClient extends EventEmitter {
  readonly connected: boolean;
  readonly options: { readonly clean?: boolean; resubscribe?: boolean };
  unsubscribe(topics: unknown[], callback: () => void): unknown;
  handleMessage(packet: Packet, acknowledge: (error?: Error) => void): void;
}

interface MqttServer extends TransportServer {
  readonly mqttClient: MqttClient;
  start(...args: unknown[]): unknown;
}

export class MqttSource extends TransportSource<MqttServer> {
  protected override readonly needsWhenListening = ['mqttClient'];

  constructor(name: string, server: MqttServer, app: IntegrationContext) {
    super(name, server, app);
    if (typeof server.start !== 'function') return;
    // The client exists by then, and has read nothing yet.
    intercept(server, 'start', (start, args) => {
      if (server.mqttClient.options.clean === false)
        acknowledgeWhenAdmitted(server.mqttClient, this.admission);
      return start(...args);
    });
  }

  protected async drainTransport(limit: DrainLimit): Promise<void> {
    const client = this.server.mqttClient;
    if (client.options.clean === false) {
      leaveWithBroker(client);
      return this.finishAndClose(limit);
    }
    const topics = [...this.server.getHandlers().keys()];
    const unsubscribe = (): unknown =>
      client.connected && new Promise<void>((resolve) => client.unsubscribe(topics, resolve));
    client.options.resubscribe = false;
    await drainSubscriber(this.entrance, limit, { unsubscribe, flush: unsubscribe });
  }
}

/** The client reads no further until it has acknowledged. So after a failed boot the broker has it all. */
function acknowledgeWhenAdmitted(client: MqttClient, admission: Admission): void {
  intercept(client, 'handleMessage', (handle, [packet, acknowledge]) => {
    if (packet.qos !== 1 || admission.isOpen) return handle(packet, acknowledge);
    void admission
      .wait()
      .then((isAdmitted) =>
        isAdmitted ? handle(packet, acknowledge) : acknowledge(new Error('The boot has failed.')),
      );
  });
}

/**
 * A lasting session has to stay subscribed, or the broker keeps nothing for the next process. It
 * sends again what is not acknowledged. With QoS 2 that has happened by the time a message is seen.
 */
function leaveWithBroker(client: MqttClient): void {
  const listeners = client.listeners('message') as Handler[];
  client.removeAllListeners('message').on('message', (topic, payload, packet: Packet) => {
    if (packet.qos === 2) listeners.forEach((listener) => listener(topic, payload, packet));
  });
  intercept(client, 'handleMessage', (handle, [packet, acknowledge]) =>
    packet.qos === 1 ? acknowledge(new Error('The app is stopping.')) : handle(packet, acknowledge),
  );
}
