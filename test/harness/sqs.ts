// Clients for moto, an independent implementation of SQS that runs on loopback.
import { CreateQueueCommand, SQSClient } from '@aws-sdk/client-sqs';

/** The account that moto gives to any key. */
export const queueUrl = (port: number, name: string) =>
  `http://127.0.0.1:${port}/123456789012/${name}`;

/** With keys and an endpoint of its own, the client asks nobody else for anything. */
export function createSqsClient(port: number) {
  process.env.AWS_EC2_METADATA_DISABLED = 'true';
  return new SQSClient({
    endpoint: `http://127.0.0.1:${port}`,
    useQueueUrlAsEndpoint: false,
    region: 'us-east-1',
    credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
  });
}

export async function createQueue(port: number, name: string, visibilityTimeout: number) {
  const sqs = createSqsClient(port);
  const Attributes = { VisibilityTimeout: String(visibilityTimeout) };
  await sqs.send(new CreateQueueCommand({ QueueName: name, Attributes }));
  return { sqs, QueueUrl: queueUrl(port, name) };
}
