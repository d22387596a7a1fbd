import type { EventEmitter } from 'node:events';
import { intercept } from '../../common/intercept.js';
import type { Admission } from '../../entrances/admissions.js';
import type { DrainLimit } from '../../entrances/entrance.js';
import type { Handler } from '../handlers.js';
import { customDriver } from './custom.js';
import {
  drainSubscriber,
  type Driver,
  type DriverContext,
  type TransportServer,
} from './transport.js';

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

export function mqttDriver(server: MqttServer, context: DriverContext): Driver {
  // The client exists by then, and has read nothing yet.
  if (typeof server.start === 'function') {
    intercept(server, 'start', (start, args) => {
      if (server.mqttClient.options.clean === false) {
        acknowledgeWhenAdmitted(server.mqttClient, context.admission);
      }
      return start(...args);
    });
  }

  return {
    needs: ['mqttClient'],
    async drain(limit: DrainLimit): Promise<void> {
      const client = server.mqttClient;
      if (client.options.clean === false) {
        leaveWithBroker(client);
        return customDriver(server, context).drain(limit);
      }
      const topics = [...server.getHandlers().keys()];
      const unsubscribe = (): unknown =>
        client.connected && new Promise<void>((resolve) => client.unsubscribe(topics, resolve));
      client.options.resubscribe = false;
      await drainSubscriber(limit, context.runs, unsubscribe, unsubscribe);
    },
  };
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
