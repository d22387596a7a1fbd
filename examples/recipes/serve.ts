import type { INestApplication } from '@nestjs/common';

export async function serve(app: INestApplication): Promise<void> {
  app.enableShutdownHooks();
  await app.listen(process.env.PORT ?? 0, '127.0.0.1');
  console.log(`Listening on ${await app.getUrl()}`);
}
