import { createHash, randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

/** As much of SQS's protocol as a consumer needs. A message that was received stays hidden for good. */
export async function startSqsServer() {
  const queues = new Map<string, { visible: string[]; hidden: Set<string> }>();
  const arrivals = new EventEmitter().setMaxListeners(0);
  const md5 = (text: string) => createHash('md5').update(text).digest('hex');

  const server = createServer(async (request, response) => {
    const input: any = await json(request).catch(() => ({}));
    const queue = queues.get(input.QueueUrl) ?? { visible: [], hidden: new Set<string>() };
    queues.set(input.QueueUrl, queue);
    const actions: Record<string, () => unknown> = {
      SendMessage() {
        queue.visible.push(input.MessageBody);
        arrivals.emit(input.QueueUrl);
        return { MD5OfMessageBody: md5(input.MessageBody) };
      },
      async ReceiveMessage() {
        const signal = AbortSignal.timeout(input.WaitTimeSeconds * 1000);
        while (queue.visible.length === 0 && !signal.aborted) {
          await once(arrivals, input.QueueUrl, { signal }).catch(() => {});
        }
        if (response.destroyed) return {};
        const Messages = queue.visible.splice(0, input.MaxNumberOfMessages).map((Body) => {
          const id = randomUUID();
          queue.hidden.add(id);
          return { Body, MD5OfBody: md5(Body), MessageId: id, ReceiptHandle: id };
        });
        return { Messages };
      },
      DeleteMessage: () => void queue.hidden.delete(input.ReceiptHandle),
      GetQueueAttributes: () => ({ visible: queue.visible.length, hidden: queue.hidden.size }),
    };
    const output = await actions[String(request.headers['x-amz-target']).split('.')[1]]();
    response.writeHead(200, { 'content-type': 'application/x-amz-json-1.0', connection: 'close' });
    response.end(JSON.stringify(output ?? {}));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    close: () => once(server.close(), 'close'),
  };
}

export const queueUrl = (port: number, name: string) => `http://127.0.0.1:${port}/0/${name}`;

export async function callSqs(
  port: number,
  name: string,
  action: string,
  input = {},
): Promise<any> {
  const body = JSON.stringify({ QueueUrl: queueUrl(port, name), ...input });
  const headers = { 'x-amz-target': `AmazonSQS.${action}` };
  return (await fetch(`http://127.0.0.1:${port}`, { method: 'POST', headers, body })).json();
}
