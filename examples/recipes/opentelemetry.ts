import { setTimeout } from 'node:timers/promises';
import { Controller, Module, Post } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { BatchSpanProcessor, NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { OrderedLifecycleModule, runApplication } from 'nestjs-ordered-lifecycle';

// The exporter reads its address from OTEL_EXPORTER_OTLP_ENDPOINT.
const tracing = new NodeTracerProvider({
  spanProcessors: [new BatchSpanProcessor(new OTLPTraceExporter())],
});
tracing.register();

@Controller('orders')
class OrdersController {
  @Post()
  async place() {
    const span = tracing.getTracer('shop').startSpan('place order');
    console.log('Placing an order');
    await setTimeout(500);
    span.end();
  }
}

@Module({ imports: [OrderedLifecycleModule.forRoot()], controllers: [OrdersController] })
class AppModule {}

runApplication(
  async () => {
    const app = await NestFactory.create(AppModule);
    await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
    console.log(`Listening on ${await app.getUrl()}`);
  },
  { beforeExit: () => tracing.shutdown() }, // In place of a listener for SIGTERM.
);
